"""Collects the stages of one relay, and names the signals that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from caprelay.common.errors import InputError
from caprelay.common.samples import MAX_SAMPLES_PER_CYCLE, MIN_SAMPLES_PER_CYCLE, Floats, Layout
from caprelay.core import engine
from caprelay.core.measurement import Measurement
from caprelay.core.stage import MAX_SIGNALS, Context, Stage
from caprelay.core.switchgear import Poles, StepShare
from caprelay.relay.events import Finding
from caprelay.settings.channels import AnalogWire, BreakerWire, DerivedWire, StatusWire

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone
    from caprelay.settings.file import Settings

# From a report's code and values to what it means.
Decoder = Callable[[int, list[float]], Sequence[Finding]]
_FLAGS_TOGETHER = 128  # flags lie side by side, so that one comparison finds whether any has changed


class Signal(NamedTuple):
    slot: int
    size: int
    keep: bool  # it survives a restart
    learned: bool  # but not a change of its zone's nameplate, wiring or scaling


class PoleSlots(NamedTuple):
    all_closed: int
    any_closed: int
    disagree: int


@dataclass(frozen=True)
class Flag:
    """A named on/off signal. An alarm or a trip makes an event when it rises, and `cleared` when it falls."""

    zone: str
    name: str
    kind: Literal["alarm", "trip", "state"]
    slot: int
    fields: dict[str, Any]
    announce: bool = True  # False when its stage reports the rise itself


class Builder:
    """Stages run in the order that they are added, so a stage reads this tick's value of earlier signals."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self.settings, self.layout = settings, layout
        self._check_rate()
        self.wires = settings.analog_wires()
        derived = list(dict.fromkeys(wire for zone in settings.banks for wire in zone.inputs.values()
                                     if isinstance(wire, DerivedWire)))
        self._channels = {wire: number for number, wire in enumerate([*self.wires, *derived])}
        ids = [channel.id for channel in layout.analog]
        columns = [self._column(wire.id, ids, "analog") for wire in self.wires]
        scales = [wire.factor for wire in self.wires]
        # Voltages are there whether or not a bank is switched in, so they lead.
        sets = sorted((s for zone in settings.zones for s in zone.three_phase_sets()), key=lambda s: s.is_current)
        self.context = Context(Measurement(
            columns, scales, [[self.channel(wire) for wire in s.wires] for s in sets], [s.level for s in sets],
            layout.rate_hz, settings.frequency_hz,
            [({self.channel(source): weight for source, weight in wire.sources}, wire.delay_cycles)
             for wire in derived],
        ))
        self.n_signals = engine.HEADER_SIGNALS + engine.SIGNALS_PER_CHANNEL * len(self._channels)
        self.signals: dict[tuple[str, str], Signal] = {}
        self._free_flag_slots: dict[bool, list[int]] = {True: [], False: []}  # by whether changes are watched
        # Python sets this one, and makes its events. It is not among `flags`: only contacts may follow it.
        service_slot = self._flag_slot("", "service", keep=False, is_watched=True)
        self.service_flag = Flag("", "service", "state", service_slot, {})
        self.flags: list[Flag] = []
        self.stages: list[tuple[Stage, str | None, Decoder | None]] = []
        self.views: list[tuple[str, str, Callable[[Floats], object]]] = []
        self.inputs: list[tuple[int, int, int]] = []
        self.external: dict[StatusWire, int] = {}
        self.on_restore: list[Callable[[engine.Engine, float], None]] = []
        for zone in settings.banks:
            if zone.channels.other_steps:
                self._share_cts(zone)

    def _share_cts(self, zone: BankZone) -> None:
        others = zone.channels.other_steps
        breakers = [zone.channels.breaker, *(step.breaker for step in others)]
        self.add(StepShare(
            self.context, [self.status(wire) if wire else -1 for wire in breakers],
            [zone.mvar, *(step.mvar for step in others)],
            [self.channel(wire) for wire in zone.inputs.values() if isinstance(wire, DerivedWire) and wire.step]))

    def _check_rate(self) -> None:
        per_cycle = self.layout.rate_hz / self.settings.frequency_hz
        if not MIN_SAMPLES_PER_CYCLE * 0.999 <= per_cycle <= MAX_SAMPLES_PER_CYCLE * 1.001:
            raise InputError(
                f"{self.layout.name}: {self.layout.rate_hz:g} samples a second is {per_cycle:.1f} a cycle. "
                f"The relay needs {MIN_SAMPLES_PER_CYCLE} to {MAX_SAMPLES_PER_CYCLE}."
            )

    def _column(self, wanted: str, ids: Sequence[str], kind: str) -> int:
        matches = [k for k, name in enumerate(ids) if name.strip() == wanted] or [
            k for k, name in enumerate(ids) if name.strip().casefold() == wanted.casefold()]
        if len(matches) != 1:
            raise InputError(
                f"{self.layout.name}: has {len(matches) or 'no'} {kind} channel{'s' if matches else ''} "
                f"{wanted!r}, which {self.settings.origin} names. Its {kind} channels are: "
                f"{', '.join(ids) or 'none'}. Correct the id in the settings."
            )
        return matches[0]

    def channel(self, wire: AnalogWire) -> int:
        """The measurement's number for an analog input, wired or derived."""
        return self._channels[wire]

    def phasor(self, signals: Floats, wire: AnalogWire) -> complex:
        """An input's rms phasor, from a snapshot of the signals."""
        slot = engine.HEADER_SIGNALS + engine.SIGNALS_PER_CHANNEL * self.channel(wire)
        return complex(signals[slot], signals[slot + 1])

    def poles(self, wire: BreakerWire) -> PoleSlots:
        """The slots that follow a breaker with a status for each pole."""
        slots = [self.status(pole) for pole in wire.poles]
        key = ("", f"poles {slots}")
        if key not in self.signals:
            self.add(Poles(self.context, slots, self.signal(*key, 3)))
        return PoleSlots(*range(self.signals[key].slot, self.signals[key].slot + 3))

    def status(self, wire: StatusWire) -> int:
        """The slot that follows a status input."""
        if isinstance(wire, BreakerWire) and wire.poles:
            return self.poles(wire).all_closed
        key = ("", f"input {'not ' * wire.invert}{wire.id.casefold()}")
        if key not in self.signals:
            slot = self.signal(*key)
            # A record that holds an input of the station bus replays as it ran live.
            by_message = {name.casefold() for name in self.settings.tables.external_inputs()}
            if wire.id.casefold() in by_message - {name.strip().casefold() for name in self.layout.status}:
                self.external[wire] = slot
            else:
                self.inputs.append((self._column(wire.id, self.layout.status, "status"), slot, wire.invert))
        return self.signals[key].slot

    def signal(self, zone: str, name: str, size: int = 1, *, keep: bool = False, learned: bool = False) -> int:
        """The first of `size` new slots. Kept and learned ones are stored by name, so their names must not change."""
        return self._name(zone, name, Signal(self._reserve(size), size, keep or learned, learned))

    def _reserve(self, size: int) -> int:
        if self.n_signals + size > MAX_SIGNALS:
            raise InputError(f"{self.settings.origin}: needs more than {MAX_SIGNALS} signals. Use fewer zones.")
        self.n_signals += size
        return self.n_signals - size

    def _name(self, zone: str, name: str, signal: Signal) -> int:
        if (zone, name) in self.signals:
            raise InputError(f"{self.settings.origin}: {name!r} is defined twice in {zone!r}. Rename one.")
        self.signals[zone, name] = signal
        return signal.slot

    def _flag_slot(self, zone: str, name: str, *, keep: bool, is_watched: bool) -> int:
        free = self._free_flag_slots[is_watched]
        if not free:
            free += range(self._reserve(_FLAGS_TOGETHER), self.n_signals)
        return self._name(zone, name, Signal(free.pop(0), 1, keep, False))

    def flag(self, zone: str, name: str, kind: Literal["alarm", "trip", "state"] = "state", *,
             keep: bool = False, announce: bool = True, **fields: Any) -> int:
        """The slot of a new flag. `fields`, such as phase or message, go into its events."""
        slot = self._flag_slot(zone, name, keep=keep, is_watched=kind != "state")
        self.flags.append(Flag(zone, name, kind, slot, fields, announce))
        return slot

    def add(self, stage: Stage, zone: str | None = None, decode: Decoder | None = None) -> None:
        """Run a stage. It gets the commands for `zone`, and `decode` turns its reports into events."""
        if len(self.stages) == engine.STAGE_LIMIT:
            raise InputError(f"{self.settings.origin}: needs more than {engine.STAGE_LIMIT} processing stages. "
                             "Use fewer protection functions.")
        self.stages.append((stage, zone, decode))

    def view(self, zone: str, key: str, read: Callable[[Floats], object]) -> None:
        """Show `read(signals)`, which must be fit for JSON, in the status under zones, `zone`, `key`."""
        self.views.append((zone, key, read))
