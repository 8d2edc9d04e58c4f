"""A plain text console on a serial port, for a technician's laptop."""

from __future__ import annotations

import shlex
import termios
import threading
from contextlib import suppress
from typing import Any

import serial

from caprelay.common.errors import InputError
from caprelay.records.journal.query import Query
from caprelay.relay.outcomes import outcomes
from caprelay.reports.overview import Overview, event_line, plain
from caprelay.service.alarms import port_trouble
from caprelay.service.cpu_budget import CpuBudget
from caprelay.service.service import Service
from caprelay.settings.service import ConsoleTable

MAX_LINE_BYTES = 300
MAX_EVENTS = 200
_PROMPT = b"> "
_BY = "the serial console"
_HELP = ["status        the relay, its alarms and the counts", "meter         each input's level and angle",
         f"events [N]    the last 20 events, or up to {MAX_EVENTS}"]
_MAINTENANCE_HELP = ["reset         release the latches",
                     "repaired LOCATION|all [BANK]   clear counts and learn the baseline again",
                     "null [BANK]   take the standing unbalance as zero"]
_ERASERS = b"\x08\x7f"
_CANCEL = 0x03
_CPU_SHARE = 0.05  # a USB port has no baud rate to hold it back


def _meter(status: dict[str, Any]) -> list[str]:
    return [f"{name:<12}" + (f"{channel['fundamental']:>12.6g}{channel['angle_deg']:>9.2f} deg"
                             if channel["usable"] else f"{'no signal':>12}")
            for name, channel in status["channels"].items()]


def answer(service: Service, line: str, maintenance: bool) -> list[str]:
    """The lines that answer one typed line."""
    try:
        words = shlex.split(line)
    except ValueError:
        return ["A quotation mark is not closed."]
    match [word.lower() for word in words[:1]] + words[1:]:
        case []:
            return []
        case ["help" | "?"]:
            return _HELP + _MAINTENANCE_HELP * maintenance
        case ["status"]:
            return Overview(service.status()).lines()
        case ["meter"]:
            return _meter(service.status())
        case ["events", *count] if len(count) <= 1 and all(word.isdecimal() for word in count):
            last = min(int(count[0]) if count else 20, MAX_EVENTS)
            return [event_line(event) for event in outcomes(service.events(Query(last=last)))] or ["No events."]
        case ["reset" | "repaired" | "null", *_] if not maintenance:
            return ["This console is read-only. [console] maintenance = true allows changes."]
        case ["reset"]:
            return [event_line(service.reset(by=_BY))]
        case ["repaired", location, *bank] if len(bank) <= 1:
            place = None if location.lower() == "all" else location
            return [event_line(service.repaired(bank[0] if bank else None, place, by=_BY))]
        case ["null", *bank] if len(bank) <= 1:
            return [event_line(service.null_unbalance(bank[0] if bank else None, by=_BY))]
    return ["Not understood. Type help."]


class Console:
    """A port that cannot be opened is an alarm, and is tried again."""

    def __init__(self, service: Service, options: ConsoleTable) -> None:
        self._service, self._options = service, options
        self._trouble: str | None = None
        self._is_open = False
        self._budget = CpuBudget(_CPU_SHARE)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="console", daemon=True)

    def start(self) -> None:
        self._service.links["console"] = self.health
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=1)

    def health(self) -> dict[str, Any]:
        return {"open": self._is_open, "alarms": [f"console: {self._trouble}"] if self._trouble else []}

    def _run(self) -> None:
        path = self._service.settings.folder.absolute() / self._options.device
        while not self._stopping.is_set():
            try:
                with serial.Serial(str(path), self._options.baud, timeout=0.2, write_timeout=60,
                                   exclusive=True) as port:
                    self._trouble, self._is_open = None, True
                    self._converse(port)
            except (OSError, ValueError, termios.error) as error:
                self._trouble, self._is_open = f"{path} cannot be used: {port_trouble(error)}.", False
                self._stopping.wait(2)

    def _converse(self, port: serial.Serial) -> None:
        """It speaks only when spoken to, so that a looped-back line stays quiet."""
        line, previous = bytearray(), 0
        while not self._stopping.is_set():
            for byte in port.read(max(1, port.in_waiting)):
                reply = b""
                if byte == _CANCEL or byte == ord("\r") or (byte == ord("\n") and previous != ord("\r")):
                    reply = b"\r\n" + (b"" if byte == _CANCEL else self._reply(bytes(line))) + _PROMPT
                    line.clear()
                elif byte in _ERASERS and line:
                    line[:] = line.decode(errors="ignore")[:-1].encode()
                    reply = b"\x08 \x08"
                elif byte >= ord(" ") and byte not in _ERASERS and len(line) <= MAX_LINE_BYTES:
                    line.append(byte)
                    reply = bytes([byte])
                previous = byte
                if self._stopping.wait(self._budget.pause_s()):
                    return
                with suppress(serial.SerialTimeoutException):
                    port.write(reply)

    def _reply(self, line: bytes) -> bytes:
        try:
            if len(line) > MAX_LINE_BYTES:
                raise InputError(f"A line may have {MAX_LINE_BYTES} bytes at most.")
            lines = answer(self._service, line.decode(errors="replace"), self._options.maintenance)
        except InputError as error:
            lines = [str(error)]
        return "".join(f"{plain(text)}\r\n" for text in lines).encode()
