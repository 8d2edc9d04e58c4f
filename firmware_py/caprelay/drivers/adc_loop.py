"""The ADC as a source of samples in real time."""

from __future__ import annotations

import logging
import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from caprelay.common.samples import Block, Channel, Layout
from caprelay.core.engine import Engine
from caprelay.core.sample_ring import SampleRing
from caprelay.drivers import interrupts
from caprelay.drivers.acquisition import FAULTS, Acquisition, poll_samples
from caprelay.drivers.adc import Adc
from caprelay.drivers.board import CONSUMER, Board
from caprelay.drivers.contact_driver import ContactDriver, StatusInputs
from caprelay.drivers.contacts import Contact, StatusInput, open_contacts, open_status
from caprelay.drivers.converter import Converter
from caprelay.drivers.front_ends import front_end
from caprelay.drivers.realtime import DEFAULT_PRIORITY, RealTimeThread

log = logging.getLogger(__name__)

_RING_S = 4.0
_READ_INTERVAL_S = 0.02
_SLOW_READ_PU = 0.5  # of a sample's period
FAULT_REMEDIES = {
    "late_read": "the loop wakes too late. Use a real-time kernel and the installer's tuning, or lower rate_hz",
    "bad_crc": "frames arrive damaged. Shorten the SPI wires or lower spi_hz",
    "dead_bus": "the ADC does not answer. Check its power and the SPI wires",
    "wrong_rate": "the ADC does not run at rate_hz. Check clock_hz against its oscillator",
    "silence": "the ADC gives no edges. Check its clock, and the wire from DRDY or BUSY",
    "out_of_step": "a chip has lost step. Check the shared clock and the SYNC/RESET wire",
    "chip_reset": "the ADC resets by itself. Check its supply and the SYNC/RESET wire",
}
FAULT_REMEDIES["fifo_overflow"] = FAULT_REMEDIES["late_read"]


@dataclass(frozen=True)
class _Run:
    """What one start() makes. It outlives stop(), so that the last samples and the counters can be read."""

    acquisition: Acquisition
    converter: Converter
    ring: SampleRing
    contacts: ContactDriver
    status: StatusInputs
    thread: RealTimeThread


def _microseconds(timing: dict[str, int]) -> dict[str, float]:
    return {"mean": round(timing["total_ns"] / max(timing["count"], 1) / 1e3, 1), "worst": timing["worst_ns"] / 1e3}


class AdcLoop:
    """A `samples.Loop`. With `contacts` None, it touches neither them nor the heartbeat."""

    def __init__(self, name: str, board: Board, adc: Adc, status: Sequence[StatusInput] = (),
                 contacts: Sequence[Contact] | None = None, *, loss_alarm_pu: float = 0.01,
                 priority: int = DEFAULT_PRIORITY, cpu: int | None = None) -> None:
        self.board, self.adc, self.status, self.contacts = board, adc, status, contacts
        self.priority, self.cpu, self.loss_alarm_pu = priority, cpu, loss_alarm_pu
        channels = tuple(Channel(wire.id, front_end(wire.front_end).unit) for wire in adc.inputs)
        self.layout = Layout(name, adc.rate_hz, channels, tuple(wire.id for wire in status), scaling=adc.digest())
        self.interrupt_priorities: dict[str, int] = {}  # as a start without an engine found them
        self._devices = ExitStack()
        self._run: _Run | None = None

    def start(self, engine: Engine | None) -> None:
        """Without an engine, the samples only go to `read`."""
        rate_hz = self.adc.rate_hz
        with ExitStack() as stack:
            # Lines are exclusive and spidev is not, so a second process fails here before it disturbs the ADC.
            edges = stack.enter_context(self.board.falling_edges("ready"))
            if engine is None:
                self._tune_interrupts()
            contacts = ContactDriver([], None)
            if self.contacts is not None:
                contacts = stack.enter_context(open_contacts(self.board, self.contacts))
            status = open_status(stack, self.board, self.status, poll_samples(rate_hz) / rate_hz)
            ring = SampleRing(len(self.layout.analog), len(self.layout.status), round(_RING_S * rate_hz))
            converter = self.adc.open(stack, self.board)
            acquisition = Acquisition(converter, edges.places[0][0], rate_hz, self.adc.scaler(), status, contacts,
                                      engine, ring, self.loss_alarm_pu)
            thread = RealTimeThread(acquisition.run, name="acquisition", priority=self.priority, cpu=self.cpu)
            self._run = _Run(acquisition, converter, ring, contacts, status, thread)
            stack.callback(self._halt)
            thread.start()
            self._devices = stack.pop_all()
        if engine is not None:
            for warning in thread.warnings:
                log.warning("%s", warning)

    def _tune_interrupts(self) -> None:
        """systemd does this for the service. Commissioning must see the same loop."""
        profile = self.board.profile
        interrupts.tune()
        bank = profile.chips[profile.pin("ready").chip].address
        self.interrupt_priorities = interrupts.thread_priorities([CONSUMER, *filter(None, [bank])])

    def _halt(self) -> None:
        if self._run:
            self._run.acquisition.stop()
            if self._run.thread.is_alive():
                self._run.thread.join()

    def stop(self) -> None:
        self._devices.close()

    def read(self) -> Block | None:
        block = Block(*self._run.ring.take()) if self._run else None
        return block or None

    def windows(self, duration_s: float) -> Generator[Block, None, None]:
        """Run without a core, and yield consecutive stretches of that length until closed."""
        n_wanted, n_held = max(1, round(duration_s * self.adc.rate_hz)), 0
        held: list[Block] = []
        self.start(None)
        try:
            while True:
                while n_held < n_wanted:
                    time.sleep(_READ_INTERVAL_S)
                    if block := self.read():
                        held.append(block)
                        n_held += len(block)
                analog, status = np.concatenate([b.analog for b in held]), np.concatenate([b.status for b in held])
                held, n_held = [Block(analog[n_wanted:], status[n_wanted:])], n_held - n_wanted
                yield Block(analog[:n_wanted], status[:n_wanted])
        finally:
            self.stop()

    def capture(self, duration_s: float) -> Block:
        with closing(self.windows(duration_s)) as windows:
            return next(windows)

    def last_cause(self) -> str:
        """Why samples were last lost, and the remedy."""
        return self.cause((self._run and FAULTS[self._run.acquisition.last_fault]) or "late_read")

    def cause(self, fault: str) -> str:
        read_us = self._run.converter.transfer_ns / 1e3 * self.adc.n_chips if self._run else 0.0
        period_us = 1e6 / self.adc.rate_hz
        if fault in ("late_read", "fifo_overflow", "wrong_rate") and read_us > _SLOW_READ_PU * period_us:
            return (f"reading a sample takes {read_us:.0f} us of its {period_us:.0f}, which leaves too little time "
                    "to catch up. Raise spi_hz, or lower rate_hz")
        return FAULT_REMEDIES[fault]

    def _alarms(self, run: _Run, clipped: dict[str, int]) -> list[str]:
        loop, alarms = run.acquisition, []
        cause = self.last_cause()
        if loop.blind:
            alarms.append(f"no samples: {cause}.")
        if loop.lossy:
            alarms.append(f"samples lost: {loop.loss_share:.1%} in the last 10 s, because {cause}.")
        if loop.clipping:
            names = ", ".join(name for name, count in clipped.items() if count)
            alarms.append(f"clipping: {names} went past the ADC's range. Lower the gain, or check the wiring.")
        if run.contacts.failing or run.status.failing:
            alarms.append(f"gpio: the {'contacts' if run.contacts.failing else 'status inputs'} cannot be reached.")
        return alarms

    def health(self) -> dict[str, Any]:
        run = self._run
        if run is None:
            return {"alarms": []}
        loop = run.acquisition
        clipped = dict(zip((wire.id for wire in self.adc.inputs), loop.clipped(), strict=True))
        return {
            "samples": loop.n_samples,
            "lost": loop.n_lost,
            "faults": loop.faults(),
            "restarts": loop.n_restarts,
            "clipped": clipped,
            "overruns": run.ring.overruns,
            "gpio_errors": run.contacts.errors + run.status.errors,
            "rate_hz": round(loop.measured_rate_hz(), 1),
            "latency_us": _microseconds(loop.latency),
            "work_us": _microseconds(loop.work),
            "disarmed": [contact.name for contact in self.contacts or () if contact.held],
            "warnings": run.thread.warnings,
            "alarms": self._alarms(run, clipped),
        }
