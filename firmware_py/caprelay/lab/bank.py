"""One simulated bank of the lab: what can be done to it, and what has been."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from caprelay.bank.balance import relative_change
from caprelay.bank.branch import Damage
from caprelay.bank.locations import Location, find_location
from caprelay.common.errors import InputError
from caprelay.common.samples import Block
from caprelay.lab.inside import inside
from caprelay.relay.events import place_of
from caprelay.relay.protection.unbalance_plan import Planner
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings, parse_settings
from caprelay.simulator.rack import Rack
from caprelay.simulator.scenario import Disturbance, Failure, Scenario
from caprelay.simulator.simulation import Simulation

SNR_RANGE_DB = (30, 100)
_FIRST_SNR_DB = 76
_BLOCK_S = 0.02
# Real sun takes many minutes for each element's worth, which nobody would wait for.
_SUN_S_PER_ELEMENT = 40.0
_SUN_ELEMENTS = 3.0
_MOST_SUN_PU = 0.015
_REPAIR_S = 1.0
_CONVENTIONAL = ("59NU", "60P", "60N", "87V", "21C", "50Q")


class SystemEvent(NamedTuple):
    title: str
    seconds: float
    keys: dict[str, Any]


SYSTEM_EVENTS = {
    "ground-fault": SystemEvent("Ground fault", 0.1, {"kind": "fault", "phases": "AG"}),
    "phase-fault": SystemEvent("Phase fault", 0.1, {"kind": "fault", "phases": "BC"}),
    "load": SystemEvent("Load step", 3.0, {"kind": "load"}),
    "open-pole": SystemEvent("Open pole", 1.0, {"kind": "open_pole", "phases": "B"}),
    "lost-vt": SystemEvent("Lost VT", 3.0, {"kind": "vt_loss", "phases": "C"}),
    "switch-off": SystemEvent("Switch off", 3.0, {"kind": "bank_off"}),
}


def _passing_events(zone: BankZone) -> dict[str, SystemEvent]:
    """Those that look like a failure for a while, sized for this bank and placed in its first rack."""
    rack, element_pu = zone.circuit.locations[0], abs(relative_change(zone.circuit, 0, Damage(1)))
    at_rack = {"location": rack.label}
    events = {
        "bird": SystemEvent("Bird", 0.06, {"kind": "flashover", "groups": 1, **at_rack}),
        "wet": SystemEvent("Wet insulators", 3.0, {"kind": "leakage", "change_pu": 2 * element_pu, **at_rack}),
        "loose-link": SystemEvent("Loose link", 0.5, {"kind": "loose_contact", **at_rack,
                                                      "change_pu": -min(2 * element_pu, 0.5)}),
        "cvt": SystemEvent("CVT element", 3.0, {"kind": "ratio_step", "input": "vb", "change_pu": 0.01}),
        "furnace": SystemEvent("Arc furnace", 5.0, {"kind": "flicker", "change_pu": 0.02}),
    }
    possible = {"bird": zone.circuit.branches[rack].groups > 1, "cvt": "vb" in zone.channels.analog}
    return {name: event for name, event in events.items() if possible.get(name, True)}


def lab_settings(zone: BankZone, origin: str) -> Settings:
    """The bank alone, so that no contact, broker or bus of its file is touched.

    A bank without a conventional unbalance function gets one that alarms at a single element, for comparison.
    """
    document = zone.model_dump(include=set(BankZone.model_fields), by_alias=True, exclude_unset=True)
    if not zone.protection.unbalance_elements():
        for name in _CONVENTIONAL:
            table = {"action": "alarm", "alarm_on": "element", "alarm_s": 0.2}
            settings = parse_settings(document | {"protection": document.get("protection", {}) | {name: table}}, origin)
            with suppress(InputError):  # the bank is not wired for this one
                Planner(settings.bank(), origin).elements()
                return settings
    return parse_settings(document, origin)


class LabBank:
    """An endless source. Its other methods are safe from any one thread while it is read."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.zone = settings, settings.bank()
        self.snr_db: float = _FIRST_SNR_DB
        scenario = Scenario.model_validate({"snr_db": self.snr_db, "ratio_error": 0.003, "angle_error_deg": 0.1,
                                            "wander_hz": 0.01, "harmonics": 0.3})
        self._run = Simulation(self.zone, scenario, "the simulated bank").start()
        self.layout = replace(self._run.layout, start_utc=None)
        self.last_failure_s = -math.inf
        self._events_end_s: dict[str, float] = {}
        self.sun_is_on = False
        self.disturbances = SYSTEM_EVENTS | _passing_events(self.zone)
        # The simulator's own racks change a moment later, and in another thread.
        self._racks = {location: Rack(branch) for location, branch in self.zone.circuit.branches.items()}

    def blocks(self) -> Iterator[Block]:
        while True:
            yield self._run.advance(round(_BLOCK_S * self.layout.rate_hz))

    @property
    def time_s(self) -> float:
        return self._run.time_s

    def failure_kinds(self) -> dict[str, str]:
        whole = {"fuse": "Fuse"} if self.zone.bank.fusing == "external" else {"unit": "Whole unit"}
        return {"element": "Element", **whole}

    def fail(self, label: str, kind: str) -> str:
        location = find_location(label, self.zone.circuit.locations)
        if kind not in self.failure_kinds():
            raise InputError(f"{kind!r} cannot fail in this bank. Use one of: {', '.join(self.failure_kinds())}.")
        failure = Failure.model_validate({"time_s": 0, "location": location.label, "kind": kind})
        try:
            self._run.inject(failure)
        except InputError:
            raise InputError(f"Nothing more can fail in that string of {location.label}. Start again.") from None
        self._racks[location].fail(failure)
        self.last_failure_s = self._run.answer()["failures"][-1]["time"]
        what = {"element": "An element failed", "unit": "A whole unit failed", "fuse": "A fuse blew"}[kind]
        return f"{what} in phase {location.name}."

    def repair(self, label: str) -> Location:
        """As a crew would: with the bank switched off."""
        location = find_location(label, self.zone.circuit.locations)
        if "switch-off" not in self.events_on():
            self._run.inject(Disturbance.model_validate({"kind": "bank_off", "start_s": 0, "end_s": _REPAIR_S}))
            self._events_end_s["switch-off"] = self.time_s + _REPAIR_S
        self._run.repair(location.label)
        self._racks[location] = Rack(self._racks[location].branch)
        return location

    def inside(self, label: str) -> dict[str, Any]:
        """At nominal bus voltage."""
        circuit = self.zone.circuit
        location = find_location(label, circuit.locations)
        farads = circuit.healthy_farads.copy()  # a tap's or the neutral's capacitor follows the racks
        farads[: len(circuit.locations)] = [self._racks[place].farads() for place in circuit.locations]
        branch_v = circuit.solve(farads).branch_v
        return inside(self._racks[location], float(abs(branch_v[circuit.locations.index(location)])))

    def truth(self) -> tuple[Counter[str], Counter[str]]:
        """The failed elements and the blown external fuses, by location."""
        elements, fuses = Counter[str](), Counter[str]()
        for failure in self._run.answer()["failures"]:
            (elements if failure["count"] else fuses)[place_of(failure, "-")] += failure["count"] or 1
        return elements, fuses

    def events_on(self) -> list[str]:
        return [name for name, end_s in self._events_end_s.items() if self.time_s < end_s]

    def disturb(self, name: str) -> str:
        if name not in self.disturbances:
            raise InputError(f"{name!r} is not a disturbance. Use one of: {', '.join(self.disturbances)}.")
        title, seconds, keys = self.disturbances[name]
        if name not in self.events_on():
            self._run.inject(Disturbance.model_validate({**keys, "start_s": 0, "end_s": seconds}))
            self._events_end_s[name] = self.time_s + seconds
        where = f" in phase {keys['location'].replace('-', ' ')}" if "location" in keys else ""
        return f"{title}{where}, for {seconds:g} s."

    def set_noise(self, snr_db: float) -> str:
        self.snr_db = snr_db
        self._run.set_noise(snr_db)
        return f"The noise is {100 * 10 ** (-snr_db / 20):.2g} % of each channel's rating."

    def set_sun(self, on: bool) -> str:
        """On the first rack only. A ramp that is under way is left to finish, and the way back runs beside it."""
        rack, element_pu = self.zone.circuit.locations[0], abs(relative_change(self.zone.circuit, 0, Damage(1)))
        change_pu = min(_SUN_ELEMENTS * element_pu, _MOST_SUN_PU)
        seconds = _SUN_S_PER_ELEMENT * change_pu / element_pu
        if on != self.sun_is_on:
            self._run.inject(Disturbance.model_validate({
                "kind": "sun", "location": rack.label, "start_s": 0, "end_s": seconds,
                "change_pu": -change_pu if on else change_pu}))
            self.sun_is_on = on
        return (f"Phase {rack.name} {'warms' if on else 'cools'}: its capacitance "
                f"{'falls' if on else 'rises'} by {100 * change_pu:.2f} % in {seconds:.0f} s.")
