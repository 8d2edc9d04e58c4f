"""The rig on a board: real DACs, a real-time thread, and the contacts of any relay."""

from __future__ import annotations

import atexit
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from caprelay.bench.programme import Cue, Frames
from caprelay.bench.responses import Response, contact_response
from caprelay.bench.rig_file import Hardware, Rig
from caprelay.bench.sensing import ContactSensor
from caprelay.common.errors import InputError
from caprelay.drivers.board import Board, open_board
from caprelay.drivers.dac8568 import open_dacs
from caprelay.drivers.dac_player import QUEUE_FRAMES, Player
from caprelay.drivers.dac_port import Port
from caprelay.drivers.realtime import RealTimeThread

log = logging.getLogger(__name__)

_BOARD_KEY = "board under [hardware]"
_POLL_S = 0.01
_REFERENCE_SETTLES_S = 0.05
_RESET_PULSE_S = 0.25
# Ctrl-Z is among them: a stopped process would leave DC on the outputs.
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class HardwareDeck:
    """The loop starts once `lead_frames` are queued, so that a slow block of Python cannot starve it."""

    def __init__(self, cue: Cue, player: Player, sensor: ContactSensor, cpu: int | None, lead_frames: int) -> None:
        self._cue, self.player, self._sensor, self._lead_frames = cue, player, sensor, lead_frames
        self.contact_names = tuple(cue.rig.tables.hardware.contacts if cue.rig.tables.hardware else ())
        self._thread = RealTimeThread(player.run, name="dac", cpu=cpu)
        self._started = False

    def _start(self) -> list[Response]:
        if self._started:
            return []
        self._started = True
        self._thread.start()
        for warning in self._thread.warnings:
            log.warning("%s", warning)
        return [contact_response(name, True, -self._cue.settle_s) for name in self._sensor.closed_at_start]

    def _responses(self, has_ended: bool = False) -> list[Response]:
        player = self.player
        if player.error:
            raise InputError(f"{self._cue.rig.origin}: a DAC or output line failed: {os.strerror(player.error)}. "
                             "Check the board, and that the outputs are at zero volts.")
        if not player.n_updates:
            return []
        played_ns = player.start_ns + round(player.n_updates / self._cue.rig.tables.update_hz * 1e9)
        # What a relay does once the outputs have dropped to zero is no response to the record.
        return [contact_response(name, closed, (time_ns - player.start_ns) * 1e-9 - self._cue.settle_s)
                for time_ns, name, closed in self._sensor.read(played_ns) if time_ns <= played_ns or not has_ended]

    def write(self, frames: Frames) -> list[Response]:
        responses = []
        while True:
            frames = frames[self.player.queue(frames) :]
            if self.player.waiting() >= self._lead_frames:
                responses += self._start()
            responses += self._responses()
            if not len(frames):
                return responses
            time.sleep(_POLL_S)

    def finish(self) -> list[Response]:
        self.player.finish()
        responses = self._start()
        self._thread.join()
        return responses + self._responses(has_ended=True)

    def stop(self) -> None:
        self.player.stop()
        if self._thread.is_alive():
            self._thread.join()
        self.player.zero()


@contextmanager
def _signals_interrupt(player: Player) -> Iterator[None]:
    """The first ending signal acts as Ctrl-C. Later ones are dropped, so that none cuts the zeroing short."""
    pending = [KeyboardInterrupt]

    def interrupt(*_: object) -> None:
        player.stop()
        if pending:
            raise pending.pop()

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDING_SIGNALS:
                if signal.getsignal(number) is not signal.SIG_IGN:
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


def _open_port(board: Board, hardware: Hardware, n_dacs: int) -> AbstractContextManager[Port]:
    return open_dacs(board, n_dacs, speed_hz=hardware.spi_hz, spin_s=hardware.spin_us * 1e-6,
                     status_pins=list(hardware.status.values()), ldac_pin=hardware.ldac)


def _pulse_reset(board: Board, pin: str) -> None:
    with board.outputs([pin], high=True) as line:
        try:
            time.sleep(_RESET_PULSE_S)
        finally:
            line.set(0, False)
    time.sleep(_RESET_PULSE_S)


@contextmanager
def open_hardware(cue: Cue, hardware: Hardware, is_live: bool) -> Iterator[HardwareDeck]:
    """A live source starts after a quarter of a second, and any other with the queue full."""
    rig = cue.rig
    if cue.n_dacs > 1 and not hardware.ldac:
        raise InputError(f"{rig.origin}: outputs past 8 need two DACs, which update together only through a "
                         'shared LDAC line. Wire it, and add ldac = "PIN" under [hardware].')
    board = open_board(hardware.board, rig.folder, _BOARD_KEY)
    with ExitStack() as stack:
        port = stack.enter_context(_open_port(board, hardware, cue.n_dacs))
        player = Player(port, [output.number - 1 for output in cue.outputs], rig.tables.update_hz,
                        rig.tables.late_us * 1e-6)
        stack.enter_context(_signals_interrupt(player))
        player.power_up()
        time.sleep(_REFERENCE_SETTLES_S)
        if hardware.reset:
            _pulse_reset(board, hardware.reset)
        sensor = ContactSensor({
            name: stack.enter_context(board.inputs([pin], active_low=hardware.contacts_active_low, edges=True))
            for name, pin in hardware.contacts.items()})
        deck = HardwareDeck(cue, player, sensor, board.profile.cpu if hardware.cpu is None else hardware.cpu,
                            round(rig.tables.update_hz / 4) if is_live else QUEUE_FRAMES)
        atexit.register(deck.stop)  # for a caller on a daemon thread, which never leaves this block
        stack.callback(atexit.unregister, deck.stop)
        stack.callback(deck.stop)
        yield deck


def zero_outputs(rig: Rig) -> None:
    """Both DACs where LDAC is wired and the board has a second port; a DAC cannot be asked if it is there."""
    hardware = rig.tables.hardware
    if not hardware:
        raise InputError(f"{rig.origin} has no outputs to zero. Give --rig and the file of a hardware rig.")
    board = open_board(hardware.board, rig.folder, _BOARD_KEY)
    has_second = hardware.ldac and "dac2" in board.profile.spi and board.spi_path("dac2").exists()
    with _open_port(board, hardware, 2 if has_second else 1) as port:
        Player(port, [0], rig.tables.update_hz, 0.0).zero()
