"""One configured core, as Python sees it."""

from __future__ import annotations

import cmath
import hashlib
import math
import threading
from collections.abc import Callable, Sequence
from datetime import timedelta
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.bank.locations import find_location
from caprelay.bank.resolution import lookalike_groups
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Floats, Layout
from caprelay.core import engine
from caprelay.relay.annunciation import add_annunciation
from caprelay.relay.builder import Builder
from caprelay.relay.events import Event, Finding, utc_text
from caprelay.relay.location import add_location
from caprelay.relay.logic.assemble import add_logic
from caprelay.relay.metering import add_metering
from caprelay.relay.outputs import RESET_KNOWN, add_outputs
from caprelay.relay.protection.assemble import add_protection
from caprelay.relay.protection.blocks import add_block_alarms
from caprelay.settings.file import Settings

STATE_FORMAT = 1
_LOCATION_FIELDS = ("phase", "section", "position", "part", "count", "total")


class _Command(IntEnum):
    """As in commands.pxd."""

    RESET = 0
    REPAIRED = 1
    NULL_UNBALANCE = 2
    RECOUNT_ELEMENTS = 3
    RECOUNT_FUSES = 4


class Relay:
    """Feed it with `process`, or give `engine` to a loop and collect with `drain` or `checkpoint`.

    Every other method is safe from any Python thread while a loop runs. `extras` add further stages,
    such as the published methods. Without `harmonics` the status has no spectrum, on which no event depends.
    """

    def __init__(self, settings: Settings, layout: Layout,
                 extras: Sequence[Callable[[Builder], None]] = (), *, harmonics: bool = True) -> None:
        self.settings, self.layout = settings, layout
        self._builder = builder = Builder(settings, layout)
        for zone in settings.banks:
            add_location(builder, zone)
            add_protection(builder, zone)
            add_metering(builder, zone, harmonics)
        if settings.tables.other_zones():
            from caprelay.relay.svc.assemble import add_other_zones  # most relays have none, and start sooner

            add_other_zones(builder)
        for add in (add_block_alarms, *extras, add_logic):
            add(builder)
        self.contact_names = tuple(add_outputs(builder))
        add_annunciation(builder)
        self.engine = engine.Engine(builder.context, [stage for stage, _, _ in builder.stages], builder.inputs,
                                    builder.n_signals, len(layout.analog), len(layout.status))
        self._taking = threading.Lock()
        self._service_alarm = False

    def feed(self, block: Block, contacts: NDArray[np.uint64] | None = None) -> int:
        """Run the core over a block, or as much as its queue has room for; returns the samples taken."""
        return self.engine.process(np.ascontiguousarray(block.analog, np.float64),
                                   np.ascontiguousarray(block.status, np.uint8), contacts)

    def process(self, block: Block, contacts: NDArray[np.uint64] | None = None) -> list[Event]:
        """The events of a whole block. `contacts`, if given, gets each sample's contact bits."""
        events, done = [], 0
        while done < len(block):
            rest = Block(block.analog[done:], block.status[done:])
            done += self.feed(rest, None if contacts is None else contacts[done:])
            events += self.drain()
        return events

    def drain(self) -> list[Event]:
        with self._taking:
            return self._events(None)

    def _events(self, upto: int | None) -> list[Event]:
        events = []
        for stage, code, sample, onset, values in self.engine.context.reports.take(upto):
            decode = self._builder.stages[stage][2]
            events += [self.event(finding, sample, onset) for finding in (decode(code, values) if decode else ())]
        return events

    def event(self, finding: Finding, sample: int, onset: int) -> Event:
        """A finding that was decided at one sample, and began at another."""
        onset_s, reported_s = (round(max(index, 0) / self.layout.rate_hz, 6) for index in (onset, sample))
        start = self.layout.start_utc
        details = dict(finding.fields)
        located = {key: details.pop(key) for key in _LOCATION_FIELDS if key in details}
        return Event(finding.type, finding.zone, onset_s, reported_s,
                     utc_text(start + timedelta(seconds=onset_s)) if start else None, **located, details=details)

    def fingerprint(self, zone: str, called: str | None = None) -> str:
        """Changes when a bank's learned values no longer apply: with its nameplate or its wiring.

        `called` gives the fingerprint that the bank had under that name.
        """
        for bank in self.settings.banks:
            if bank.name == zone:
                named = bank.model_copy(update={"bank": bank.bank.model_copy(update={"name": called or zone})})
                tables = named.model_dump_json(include={"bank", "unit", "channels"}, exclude_none=True,
                                               exclude_defaults=True)
                return hashlib.sha256(tables.encode()).hexdigest()[:16]
        return ""

    def checkpoint(self) -> tuple[list[Event], dict[str, Any]]:
        """The events so far, and the state (fit for JSON) that includes exactly those. Store them together."""
        with self._taking:
            signals, _, n_reports = self.engine.snapshot()
            events = self._events(n_reports)
        zones: dict[str, Any] = {}
        for (zone, name), (slot, size, keep, _) in self._builder.signals.items():
            if keep:
                if zone not in zones:
                    zones[zone] = {"fingerprint": self.fingerprint(zone), "signals": {}}
                    if self.layout.scaling:
                        zones[zone]["scaling"] = self.layout.scaling
                zones[zone]["signals"][name] = np.nan_to_num(signals[slot : slot + size]).tolist()
        return events, {"format": STATE_FORMAT, "n_samples": int(signals[0]), "zones": zones}

    def restore(self, state: dict[str, Any], away_s: float) -> list[str]:
        """Carry on from a checkpoint taken `away_s` ago; call it before the first sample.

        Returns the zones whose nameplate, wiring or scaling has changed. They keep their counts and latches, but
        not their learned signals.
        """
        if state.get("format") != STATE_FORMAT:
            raise InputError(f"the stored state has format {state.get('format')}. It needs a later caprelay.")
        changed = []
        for zone, stored in state["zones"].items():
            # A record states no scaling, so that one which the relay wrote replays from its stored state.
            rescaled = stored["fingerprint"] and self.layout.scaling not in ("", stored.get("scaling"))
            if rescaled or stored["fingerprint"] != self.fingerprint(zone):
                changed.append(zone)
            for name, values in stored["signals"].items():
                signal = self._builder.signals.get((zone, name))
                if signal and signal.keep and signal.size == len(values) and not (signal.learned and zone in changed):
                    self.engine.preset(signal.slot, values)
        for hook in self._builder.on_restore:
            hook(self.engine, max(0.0, away_s))
        return changed

    def _post(self, stage: int, code: int, argument: int) -> None:
        if not self.engine.post(stage, code, argument):
            raise InputError("the relay is taking no samples, so it cannot act. Check its source.")

    def _command_zone(self, zone: str, code: _Command, argument: int) -> None:
        for index, (_, owner, _) in enumerate(self._builder.stages):
            if owner == zone:
                self._post(index, code, argument)

    def reset(self) -> None:
        """Release latches. Like the other commands, it acts at the core's next tick."""
        self._post(engine.ALL_STAGES, _Command.RESET, 0)

    def repaired(self, bank: str | None = None, location: str | None = None) -> None:
        """Clear the count of one location, or of all, and learn the bank's baseline again."""
        zone = self.settings.bank(bank)
        places = zone.circuit.locations
        index = -1 if location is None else places.index(find_location(location, places))
        self._command_zone(zone.name, _Command.REPAIRED, index)

    def recount(self, bank: str | None, location: str, count: int, *, fuses: bool = False) -> None:
        """Add confirmed failures that were found another way, or take some off. The baseline is learned again."""
        zone = self.settings.bank(bank)
        places = zone.circuit.locations
        index = lookalike_groups(zone.balance)[places.index(find_location(location, places))][0]
        self._command_zone(zone.name, _Command.RECOUNT_FUSES if fuses else _Command.RECOUNT_ELEMENTS,
                           count * 256 + index)

    def null_unbalance(self, bank: str | None = None) -> None:
        """Take the standing unbalance as the zero of the conventional elements."""
        self._command_zone(self.settings.bank(bank).name, _Command.NULL_UNBALANCE, 0)

    def set_input(self, input_id: str, state: bool, known: bool = True) -> None:
        """Set a status input that arrives by message. Unless `known`, the state only stands in for a missing one."""
        for wire, slot in self._builder.external.items():
            if wire.id.casefold() == input_id.casefold():
                resets = wire == self.settings.tables.outputs.reset
                # In this order, no step to or from a stand-in can be taken for the edge that resets.
                if resets and not known:
                    self._post(engine.SET_SIGNAL, self._builder.signals[RESET_KNOWN].slot, 0)
                self._post(engine.SET_SIGNAL, slot, state != wire.invert)
                if resets and known:
                    self._post(engine.SET_SIGNAL, self._builder.signals[RESET_KNOWN].slot, 1)

    def set_service_alarm(self, state: bool) -> None:
        """Tell the contacts whether there is trouble outside the core, such as a full disk."""
        if state != self._service_alarm and self.engine.post(engine.SET_SIGNAL, self._builder.service_flag.slot, state):
            self._service_alarm = state

    def _channels(self, signals: Floats) -> dict[str, Any]:
        wires = self._builder.wires
        table = signals[engine.HEADER_SIGNALS :][: engine.SIGNALS_PER_CHANNEL * len(wires)].reshape(len(wires), -1)
        zero_rad = math.atan2(table[0, 1], table[0, 0])
        return {
            wire.id: {"fundamental": math.hypot(real, imag), "rms": rms, "usable": bool(usable),
                      "angle_deg": math.degrees(cmath.phase(complex(real, imag) * cmath.rect(1, -zero_rad)))}
            for wire, (real, imag, rms, usable) in zip(wires, table.tolist(), strict=True)
        }

    def status(self) -> dict[str, Any]:
        """All that the relay knows now, fit for JSON. Angles are against the first channel."""
        signals, contacts, _ = self.engine.snapshot()
        n_samples, frequency_hz, locked, stray_hz = signals[: engine.HEADER_SIGNALS].tolist()
        names = [zone.name for zone in self.settings.zones] + [flag.zone for flag in self._builder.flags]
        names += [zone for zone, _, _ in self._builder.views]
        zones: dict[str, dict[str, Any]] = {name: {"flags": {}, "alarms": [], "trips": []} for name in names}
        for flag in self._builder.flags:
            zones[flag.zone]["flags"][flag.name] = bool(signals[flag.slot])
            if signals[flag.slot] and flag.kind != "state":
                zones[flag.zone][f"{flag.kind}s"].append(flag.name)
        for zone, key, read in self._builder.views:
            zones[zone][key] = read(signals)
        return {
            "name": self.settings.name,
            "elapsed_s": n_samples / self.layout.rate_hz,
            "frequency_hz": frequency_hz if locked else stray_hz or None,
            "frequency_in_range": not stray_hz,
            "contacts": {name: bool(contacts >> bit & 1) for bit, name in enumerate(self.contact_names)},
            "channels": self._channels(signals),
            "zones": zones,
            "events_lost": self.engine.context.reports.overflows,
        }
