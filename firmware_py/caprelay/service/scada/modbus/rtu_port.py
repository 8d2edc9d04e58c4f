"""Modbus RTU on a serial port that other units may share."""

from __future__ import annotations

import logging
import os
import select
import termios
import threading
from contextlib import suppress
from pathlib import Path

import serial

from caprelay.service.alarms import port_trouble
from caprelay.service.cpu_budget import CpuBudget
from caprelay.service.scada.modbus.functions import Device
from caprelay.service.scada.modbus.rtu_frames import Framer, silence_s, sure_silence_s
from caprelay.service.scada.tcp_port import RETRY_S
from caprelay.settings.service import ModbusTable

_IDLE_S = 0.3  # longer than the 255 ms that a USB adapter's latency timer can be set to
_CPU_SHARE = 0.15  # far more than a real line needs, but a USB port has no baud rate to hold it back

log = logging.getLogger(__name__)


class RtuPort:
    """Has a thread of its own. A port that cannot be opened sets `trouble`, and is tried again."""

    def __init__(self, path: Path, options: ModbusTable, device: Device) -> None:
        self._path, self._options, self._device = path, options, device
        self._budget = CpuBudget(_CPU_SHARE)
        self.is_open = False
        self.trouble: str | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="modbus rtu", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=1)  # closing a port waits for what it has not sent

    def _run(self) -> None:
        options = self._options
        while not self._stopping.is_set():
            try:
                with serial.Serial(str(self._path), options.baud, parity=options.parity[0].upper(),
                                   stopbits=options.stop_bits, exclusive=True) as port:
                    self.is_open, self.trouble = True, None
                    self._serve(port.fileno())
            except Exception as error:
                if not (self.trouble or isinstance(error, OSError | ValueError | termios.error)):
                    log.exception("modbus rtu could not answer. Protection goes on.")
                self.is_open, self.trouble = False, f"{options.device} cannot be used: {port_trouble(error)}."
                self._stopping.wait(RETRY_S)

    def _serve(self, line: int) -> None:
        framer, gap_s = Framer(self._options.address), silence_s(self._options.baud)
        listener = select.poll()
        listener.register(line, select.POLLIN)
        is_talking = False
        while not self._stopping.is_set():
            if listener.poll(1000 * (gap_s if is_talking else _IDLE_S)):
                if not (data := os.read(line, 4096)):
                    raise OSError("it has gone")
                framer.hear(data)
                is_talking = True
                self._stopping.wait(self._budget.pause_s())
            elif not is_talking:
                framer.forget()
            else:
                is_talking = False
                if request := framer.request():
                    answer = self._device.answer(request)
                    # If the master has given up and gone on, a late answer would collide with another unit's.
                    if not listener.poll(1000 * sure_silence_s(self._options.baud) * framer.is_doubtful):
                        with suppress(BlockingIOError):
                            os.write(line, framer.frame(answer))
