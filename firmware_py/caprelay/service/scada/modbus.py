"""Serves the register map, read-only, by Modbus TCP and RTU."""

from __future__ import annotations

import asyncio
import logging
import math
import termios
import threading
import time
from collections.abc import Callable
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.server.base import ModbusBaseServer
from pymodbus.simulator import DataType, SimData, SimDevice

from caprelay.service.alarms import port_trouble
from caprelay.service.scada.registers import n_registers, registers
from caprelay.service.service import Service
from caprelay.settings.service import ModbusTable, listen_address

MAX_CLIENTS = 16
_FRESH_S = 0.1  # however fast clients ask, the status is read no more often than this
_TEND_S = 0.2
_RETRY_S = 2.0
_READS, _WRITES = (1, 2, 3, 4), (5, 6, 15, 16, 22, 23)


class _TcpServer(ModbusTcpServer):
    def callback_new_connection(self) -> Any:
        # A master that lost power never closes its connection, so the oldest gives way to the newest.
        for connection in list(self.active_connections.values())[: 1 - MAX_CLIENTS]:
            connection.close()
        return super().callback_new_connection()  # type: ignore[no-untyped-call]


class ModbusServer:
    """A port that cannot be opened is an alarm, and is tried again."""

    def __init__(self, service: Service, options: ModbusTable) -> None:
        self._service, self._options = service, options
        self._troubles: dict[str, str | None] = {}
        self._values: list[int] = []
        self._read_s = -math.inf
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="modbus", daemon=True)

    def start(self) -> None:
        # It logs each stray frame of a shared bus.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._service.links["modbus"] = self.health
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def health(self) -> dict[str, Any]:
        troubles = dict(self._troubles)
        return {"serving": [name for name, trouble in troubles.items() if not trouble],
                "alarms": [f"modbus {name}: {trouble}" for name, trouble in troubles.items() if trouble]}

    async def _refresh(self, function: int, _start: int, _address: int, _count: int, values: list[int],
                       _written: list[int] | list[bool] | None) -> ExcCodes | None:
        if function not in _READS:
            return ExcCodes.ILLEGAL_FUNCTION
        if time.monotonic() - self._read_s > _FRESH_S:
            self._values, self._read_s = registers(self._service.status(), self._service.settings), time.monotonic()
        values[: len(self._values)] = self._values
        return None

    def _device(self, address: int) -> SimDevice:
        data = SimData(0, count=n_registers(self._service.settings), values=0, datatype=DataType.REGISTERS)
        return SimDevice(address, data, use_bit_addressing=True, action=self._refresh)

    def _tcp(self) -> ModbusBaseServer:
        # On TCP the host is the address, so any unit number is answered.
        return _TcpServer(self._device(0), address=listen_address(self._options.listen or ""))

    def _rtu(self) -> ModbusBaseServer:
        options = self._options
        return ModbusSerialServer(
            self._device(options.address), port=str(self._service.settings.folder.absolute() / (options.device or "")),
            baudrate=options.baud, parity=options.parity[0].upper(), stopbits=options.stop_bits,
            ignore_missing_devices=True, reconnect_delay=0)

    async def _serve(self) -> None:
        ports = (("tcp", self._options.listen, self._tcp), ("rtu", self._options.device, self._rtu))
        await asyncio.gather(*(self._keep_open(name, place, make) for name, place, make in ports if place))

    async def _keep_open(self, name: str, place: str, make: Callable[[], ModbusBaseServer]) -> None:
        while not self._stopping.is_set():
            server = make()
            # The library would also answer requests for files and queues, with made-up contents.
            server.decoder.pdu_table = {code: server.decoder.pdu_table[code] for code in (*_READS, *_WRITES)}
            try:
                await self._open(server)
                self._troubles[name] = None
                while not self._stopping.is_set() and (name == "tcp" or server.active_connections):
                    await asyncio.sleep(_TEND_S)
                trouble = "it has gone"
            except (OSError, ValueError, termios.error) as error:
                trouble = port_trouble(error)
            await server.shutdown()  # type: ignore[no-untyped-call]
            if not self._stopping.is_set():
                self._troubles[name] = f"{place} cannot be used: {trouble}."
                await asyncio.to_thread(self._stopping.wait, _RETRY_S)

    @staticmethod
    async def _open(server: ModbusBaseServer) -> None:
        """As the library's listen(), which keeps the reason for a failure to itself."""
        server.is_listener = True
        opened = await server.call_create()
        server.transport = opened[0] if isinstance(opened, tuple) else opened
