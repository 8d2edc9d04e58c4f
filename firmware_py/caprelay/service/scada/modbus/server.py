"""Serves the relay's registers on the ports that the settings name."""

from __future__ import annotations

import struct
from importlib.metadata import version
from typing import Any

from caprelay.service.scada.modbus.functions import Device
from caprelay.service.scada.modbus.registers import Registers
from caprelay.service.scada.modbus.rtu_port import RtuPort
from caprelay.service.scada.tcp_port import Client, TcpPort
from caprelay.service.service import Service
from caprelay.settings.service import ModbusTable

_MBAP = struct.Struct(">HHHB")  # transaction, protocol, the bytes that follow, and unit
_LONGEST_REQUEST_BYTES = 253


class ModbusServer:
    """A port that cannot be opened is an alarm, and is tried again."""

    def __init__(self, service: Service, options: ModbusTable) -> None:
        self._service = service
        self._device = Device(Registers(service).image, version("caprelay"), service.settings.name)
        self._tcp = TcpPort("modbus", options.listen, options.allow, self._attend) if options.listen else None
        self._ports: dict[str, TcpPort | RtuPort] = {"tcp": self._tcp} if self._tcp else {}
        if options.device:
            self._ports["rtu"] = RtuPort(service.settings.folder.absolute() / options.device, options, self._device)

    def start(self) -> None:
        self._service.links["modbus"] = self.health
        for port in self._ports.values():
            port.start()

    def stop(self) -> None:
        for port in self._ports.values():
            port.stop()

    def health(self) -> dict[str, Any]:
        return {"serving": [name for name, port in self._ports.items() if port.is_open],
                **({"clients": len(self._tcp.clients), "refused": self._tcp.n_refused} if self._tcp else {}),
                "alarms": [f"modbus {name}: {trouble}" for name, port in self._ports.items()
                           if (trouble := port.trouble)]}

    async def _attend(self, client: Client) -> None:
        """On TCP the host is the address, so any unit number is answered."""
        data = b""
        while True:
            while len(data) < _MBAP.size:
                data += await client.receive(_MBAP.size + _LONGEST_REQUEST_BYTES)
            transaction, protocol, length, unit = _MBAP.unpack_from(data)
            if protocol or not 2 <= length <= 1 + _LONGEST_REQUEST_BYTES:
                return  # this is not Modbus, and nothing marks where a request would start
            end = _MBAP.size + length - 1
            while len(data) < end:
                data += await client.receive(end - len(data))
            answer, data = self._device.answer(data[_MBAP.size : end]), data[end:]
            client.note_request()
            await client.send(_MBAP.pack(transaction, 0, 1 + len(answer), unit) + answer)
