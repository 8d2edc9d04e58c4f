"""A converter as a source of samples in real time."""

from __future__ import annotations

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from caprelay.common.samples import Block, Channel, Layout
from caprelay.core.engine import Engine
from caprelay.core.sample_ring import SampleRing
from caprelay.drivers.adc import Adc
from caprelay.drivers.board import Board
from caprelay.drivers.contact_driver import ContactDriver, StatusInputs
from caprelay.drivers.contacts import Contact, StatusInput, open_contacts, open_status
from caprelay.drivers.feed import FAULTS, poll_samples
from caprelay.drivers.front_ends import front_end
from caprelay.drivers.realtime import DEFAULT_PRIORITY, RealTimeThread

if TYPE_CHECKING:
    from caprelay.drivers.acquisition import Acquisition
    from caprelay.drivers.sound_acquisition import SoundAcquisition

log = logging.getLogger(__name__)

_RING_S = 4.0
_READ_INTERVAL_S = 0.02


@dataclass(frozen=True)
class _Run:
    """What one start() makes. It outlives stop(), so that the last samples and the counters can be read."""

    acquisition: Acquisition | SoundAcquisition
    ring: SampleRing
    contacts: ContactDriver
    status: StatusInputs
    thread: RealTimeThread


def _microseconds(timing: dict[str, int]) -> dict[str, float]:
    return {"mean": round(timing["total_ns"] / max(timing["count"], 1) / 1e3, 1), "worst": timing["worst_ns"] / 1e3}


class AdcLoop(ABC):
    """A `samples.Loop`. With `contacts` None, it touches neither them nor the heartbeat."""

    def __init__(self, name: str, board: Board | None, adc: Adc, status: Sequence[StatusInput] = (),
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
            self._claim(stack, tune=engine is None)
            contacts, status = ContactDriver([], None), StatusInputs([])
            if self.board:
                if self.contacts is not None:
                    contacts = stack.enter_context(open_contacts(self.board, self.contacts))
                status = open_status(stack, self.board, self.status, poll_samples(rate_hz) / rate_hz)
            ring = SampleRing(len(self.layout.analog), len(self.layout.status), round(_RING_S * rate_hz))
            acquisition = self._acquisition(stack, rate_hz, self.adc.scaler(), status, contacts, engine, ring,
                                            self.loss_alarm_pu)
            thread = RealTimeThread(acquisition.run, name="acquisition", priority=self.priority, cpu=self.cpu)
            self._run = _Run(acquisition, ring, contacts, status, thread)
            stack.callback(self._halt)
            thread.start()
            self._devices = stack.pop_all()
        if engine is not None:
            for warning in thread.warnings:
                log.warning("%s", warning)

    @abstractmethod
    def _claim(self, stack: ExitStack, tune: bool) -> None:
        """Take what only one process can hold, so that a second one fails before it disturbs anything."""

    @abstractmethod
    def _acquisition(self, stack: ExitStack, *feed: object) -> Acquisition | SoundAcquisition:
        """The compiled loop, with the converter set up."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """What a start has found."""

    @property
    @abstractmethod
    def deadline_s(self) -> float:
        """How long a sample may wait to be read."""

    @abstractmethod
    def cause(self, fault: str) -> str:
        """What that fault means, and the remedy."""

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
