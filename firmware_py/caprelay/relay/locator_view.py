"""The locator's part of the relay's status, with its assessment of itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from caprelay.bank.resolution import lookalike_groups
from caprelay.common.samples import Floats
from caprelay.locator.failures import TALLY_SIGNALS
from caprelay.locator.locator import SHOWN_SIGNALS, State
from caprelay.relay.locator_delay import assess
from caprelay.relay.locator_design import LocatorDesign
from caprelay.settings.bank_zone import BankZone


@dataclass(frozen=True)
class LocatorSlots:
    """Where the locator's signals are."""

    breaker: int | None
    poles_disagree: int | None
    gross_fault: int
    tallies: int
    ledger: int
    n_passing: int
    n_provisional: int
    change: int
    has_baseline: int
    baseline: int
    baseline_variance: int
    baseline_age_s: int
    trended: int
    first_baseline: int
    anchor: int
    skew_rad: int
    response: int
    away_s: int
    state: int
    armed: int
    shown: int
    stress_pu: int
    holding: int
    blind: int
    miswired: int
    unexplained: int
    vt_ratio: int
    leakage: int
    intermittent: int


def _pair(value: complex) -> list[float]:
    return [round(float(value.real), 4), round(float(value.imag), 4)]


def _locations(zone: BankZone) -> list[dict[str, Any]]:
    places, balance = zone.circuit.locations, zone.balance
    return [
        {"label": place.label, **place._asdict(), "total": 0, "fuses_blown": 0, "suspected": 0, "stress_pu": None,
         "provisional": 0, "passing": 0,
         "visible": visible, "looks_like": [places[other].label for other in group if other != k],
         "signal_to_noise": None, "expected_delay_s": None,
         "signature": [_pair(value) for value in balance.signatures[:, k]]}
        for k, (place, visible, group) in enumerate(zip(places, balance.visible(), lookalike_groups(balance),
                                                        strict=True))
    ]


def blind_view(zone: BankZone) -> dict[str, Any]:
    """For a wiring that has no balance equation."""
    return {"state": "blind", "armed": False, "locations": _locations(zone), "equations": [],
            "trip_pu": zone.stress.trip_pu}


class LocatorView:
    def __init__(self, zone: BankZone, design: LocatorDesign, slots: LocatorSlots) -> None:
        self.zone, self.design, self.slots = zone, design, slots
        self.locations = _locations(zone)
        self.names = [zone.balance.name(j) for j in range(len(design.equations))]

    def __call__(self, signals: Floats) -> dict[str, Any]:
        slots, design, n_equations = self.slots, self.design, len(self.names)
        tallies = signals[slots.tallies :][: TALLY_SIGNALS * len(self.locations)].reshape(-1, TALLY_SIGNALS)
        shown = signals[slots.shown :][: SHOWN_SIGNALS * n_equations].reshape(-1, SHOWN_SIGNALS)
        baseline, first = (signals[slot:][: 2 * n_equations].view(complex)
                           for slot in (slots.baseline, slots.first_baseline))
        measured = bool(shown[:, 5].all())
        assessments = (assess(self.zone, design, shown[:, 2], shown[:, 4], shown[:, 5:]) if measured
                       else [{}] * len(self.locations))
        locations = []
        for k, (location, group) in enumerate(zip(self.locations, design.groups, strict=True)):
            elements, fuses = (int(count) for count in tallies[group[0], :2])
            counts = {"total": elements, "fuses_blown": fuses} if len(group) == 1 else {"suspected": elements + fuses}
            stress_pu = round(float(signals[slots.stress_pu + group[0]]), 4) or None
            locations.append({**location, **counts, "stress_pu": stress_pu, **assessments[k],
                              "provisional": int(signals[slots.n_provisional + group[0]]),
                              "passing": int(signals[slots.n_passing + group[0]])})
        point = self._known(signals) + baseline - first + shown[:, 0] + 1j * shown[:, 1]
        return {
            "state": State(int(signals[slots.state])).name.lower(),
            "armed": bool(signals[slots.armed]),
            "locations": locations,
            "equations": [
                {"name": name, "usable": bool(shown[j, 3]), "point": _pair(point[j]),
                 "drift": _pair(baseline[j] - first[j]),
                 "noise": round(float(shown[j, 2] / design.cycle_chunks) ** 0.5, 5)}
                for j, name in enumerate(self.names)
            ],
            "skew_s": round(-float(signals[slots.skew_rad]) / (2 * np.pi * self.zone.bank.frequency_hz), 7) + 0.0,
            "trip_pu": self.zone.stress.trip_pu,
        }

    def _known(self, signals: Floats) -> Any:
        """What the located failures add to each residual on a nominal bus. They move their own branch's voltage too."""
        balance, first = self.zone.balance, self.design.first_change
        change = signals[self.slots.change :][: len(self.locations)] * (first != 0)
        branch_v: Any = balance.branch_waves @ balance.nominal
        if change.any():
            feedback = (balance.branch_waves @ balance.moves + balance.coupling) * change
            branch_v = np.linalg.lstsq(np.eye(len(change)) - feedback, branch_v, rcond=None)[0]
        return balance.influence @ (change * branch_v)
