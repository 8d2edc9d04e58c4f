"""Inputs that are not wired, but follow from those that are.

The compiled stages work on whole three-phase sets. Where a set is wired in part, the measurement makes the rest.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from caprelay.bank.circuit import Circuit
from caprelay.bank.roles import BUS_VOLTAGES, LINE_VOLTAGES, LIVE_SETS, ON_THE_BUS, PHASE_CURRENTS


class Derivation(NamedTuple):
    """A weighted sum of wired roles, as they were `delay_cycles` ago.

    An `exact` one holds whatever has failed and whatever the bus does. The others take the bus to be balanced, or
    the steps behind shared CTs to be healthy, so they serve only as a reference.
    """

    weights: dict[str, float]
    delay_cycles: float = 0.0
    exact: bool = True
    share: float | None = None  # behind shared CTs: the bank's part of their current, with every step in

    def factors(self) -> dict[str, complex]:
        """From each source's phasor to this one's."""
        turn = cmath.rect(self.share or 1.0, -2 * math.pi * self.delay_cycles)
        return {role: weight * turn for role, weight in self.weights.items()}


def _bus_voltages(circuit: Circuit, wired: Collection[str]) -> dict[str, Derivation]:
    rows = {role: circuit.node_probes[circuit.roles.index(role), :3] for role in ON_THE_BUS}
    sources = [role for role in BUS_VOLTAGES if role in wired]
    if len(sources) == 3:
        return {}
    lines = [role for role in LINE_VOLTAGES if role in wired]
    derived = {role: Derivation(dict.fromkeys(lines, -1.0)) for role in LINE_VOLTAGES
               if len(lines) == 2 and role not in lines}
    sources = [*lines[:2], *(["v3v0"] if "v3v0" in wired else []), *sources][:3]
    if len(sources) == 3 and abs(np.linalg.det(matrix := np.array([rows[role] for role in sources]))) > 0.5:
        for role in (*BUS_VOLTAGES, *["v3v0"] * (len(lines) > 1)):
            if role not in wired:
                weights = np.linalg.solve(matrix.T, rows[role]).tolist()
                derived[role] = Derivation({source: w for source, w in zip(sources, weights, strict=True)
                                            if abs(w) > 1e-9})
    return derived


def _phase_currents(circuit: Circuit, wired: Collection[str]) -> dict[str, Derivation]:
    missing = [role for role in PHASE_CURRENTS if role not in wired]
    if len(circuit.string_roles) == sum(not place.is_auxiliary for place in circuit.locations):
        shares = {role: circuit.current_probes[circuit.roles.index(role)] for role in missing}
        return {role: Derivation({string: float(share) for string, place in circuit.string_roles.items()
                                  if (share := shares[role][circuit.locations.index(place)])}) for role in missing}
    if len(missing) != 1:
        return {}
    weights = {role: -1.0 for role in PHASE_CURRENTS if role in wired} | ({"ig": 1.0} if "ig" in wired else {})
    return {missing[0]: Derivation(weights, exact=circuit.bank.floats or "ig" in wired)}


def _across_resistor(circuit: Circuit, wired: Collection[str]) -> dict[str, Derivation]:
    ohm = circuit.bank.neutral_ohm
    if ohm is None or ("vn" in wired) == ("ig" in wired):
        return {}
    return {"ig": Derivation({"vn": 1 / ohm})} if "vn" in wired else {"vn": Derivation({"ig": ohm})}


def _delayed(circuit: Circuit, source: str, members: Sequence[str]) -> dict[str, Derivation]:
    """On a balanced bus each phase repeats the one before it a third of a cycle later, harmonics and all."""
    direction = 1 if circuit.bank.rotation == "ABC" else -1
    return {role: Derivation({source: 1.0}, direction * (k - members.index(source)) % 3 / 3, exact=False)
            for k, role in enumerate(members) if role != source}


def _behind_shared_cts(circuit: Circuit, shared: Sequence[str], share: float) -> dict[str, Derivation]:
    others = _delayed(circuit, shared[0], PHASE_CURRENTS) if len(shared) == 1 else {
        role: Derivation(dict.fromkeys(shared, -1.0)) for role in PHASE_CURRENTS if role not in shared}
    every = {role: Derivation({role: 1.0}) for role in shared} | others
    return {role: derivation._replace(exact=False, share=share) for role, derivation in every.items()}


def derive_inputs(circuit: Circuit, wired: Collection[str], shared: Sequence[str] = (),
                  share: float = 1.0) -> dict[str, Derivation]:
    """By role. `shared` are phase currents, not among `wired`, whose CTs other steps draw through too."""
    derived = _bus_voltages(circuit, wired) | _phase_currents(circuit, wired) | _across_resistor(circuit, wired)
    if shared:
        derived = _behind_shared_cts(circuit, shared, share) | derived
    if not any(all(role in wired or role in derived for role in members) for members in LIVE_SETS):
        for members in LIVE_SETS:
            if source := next((role for role in members if role in wired), None):
                return derived | {role: delayed for role, delayed in _delayed(circuit, source, members).items()
                                  if role not in wired}
    return derived
