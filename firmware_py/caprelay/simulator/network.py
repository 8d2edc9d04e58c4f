"""A linear network of named nodes, its steady state, and the matrix of one time step.

The step is three-stage Radau IIA: fifth order, and it damps what is too fast to follow, so switches need no
snubbers. A probe reads its mean over the step, so an impulse of current keeps its charge.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from caprelay.bank.circuit import GROUND
from caprelay.common.samples import Complexes, Floats

STRAY_SIEMENS = 1e-10  # from every node to ground, so that a floating part still has a voltage

STAGE_TIMES: Floats = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.arange(1, 4)
_BUTCHER = (STAGE_TIMES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(STAGE_TIMES[:, None] ** (_POWERS - 1))
# In the basis of its eigenvectors the three stages are three small independent systems.
_RATES, _BASIS = np.linalg.eig(_BUTCHER)
_TO_BASIS = np.linalg.inv(_BASIS)
_END_AND_MEAN = np.array([_BASIS[-1], _BUTCHER[-1] @ _BASIS])


@dataclass(eq=False)
class Part:
    """Its current counts from node `a` through the part to node `b`."""

    a: str
    b: str


@dataclass(eq=False)
class Resistor(Part):
    """Also a switch: the solver opens and closes it."""

    ohm: float
    closed: bool = True


@dataclass(eq=False)
class Capacitor(Part):
    farads: float
    discharge_per_s: float = 0.0  # 1 / RC of its discharge resistor
    leakage_per_s: float = 0.0  # the same of what leaks over its insulators
    warmth: float = 1.0  # multiplies farads
    warming_per_s: float = 0.0


@dataclass(eq=False)
class Inductor(Part):
    henries: float
    ohm: float = 0.0


@dataclass(eq=False)
class Emf(Part):
    """Holds `a` above `b` by these rms phasors, one for each harmonic order."""

    volts: dict[int, complex]


# A weighted sum of node voltages and of currents through parts.
Probe = Mapping[str | Part, float]
P = TypeVar("P", bound=Part)


class Network:
    """Once it runs, only resistors may be added or removed: they hold no state."""

    def __init__(self) -> None:
        self.resistors: list[Resistor] = []
        self.capacitors: list[Capacitor] = []
        self.inductors: list[Inductor] = []
        self.emfs: list[Emf] = []

    def add(self, part: P) -> P:
        if isinstance(part, Resistor):
            self.resistors.append(part)
        elif isinstance(part, Capacitor):
            self.capacitors.append(part)
        elif isinstance(part, Inductor):
            self.inductors.append(part)
        elif isinstance(part, Emf):
            self.emfs.append(part)
        return part


class Equations:
    """Modified nodal analysis with the switches as they stand: `storage x' + conduction x = drive u`.

    The unknowns x are node voltages, then the currents of inductors and of sources. The states are each
    capacitor's voltage, then each inductor's current.
    """

    def __init__(self, network: Network, probes: Sequence[Probe]) -> None:
        self._capacitors = network.capacitors
        resistors = [resistor for resistor in network.resistors if resistor.closed]
        carriers: list[Part] = [*network.inductors, *network.emfs]
        parts = [*self._capacitors, *carriers, *resistors]
        nodes = dict.fromkeys(node for part in parts for node in (part.a, part.b) if node != GROUND)
        unknowns: list[str | Part] = [*nodes, *carriers]
        index = {key: k for k, key in enumerate(unknowns)}
        n_nodes, n_caps, n_coils, size = len(nodes), len(self._capacitors), len(network.inductors), len(index)

        across = np.zeros((len(parts), size + 1))
        across[range(len(parts)), [index.get(part.a, size) for part in parts]] += 1
        across[range(len(parts)), [index.get(part.b, size) for part in parts]] -= 1
        on_caps, on_carriers, on_resistors = np.split(across[:, :size], [n_caps, n_caps + len(carriers)])
        through_resistors = on_resistors / np.array([resistor.ohm for resistor in resistors])[:, None]
        own = np.eye(size)

        self._conduction = on_resistors.T @ through_resistors
        self._conduction[:, n_nodes:] += on_carriers.T
        self._conduction[n_nodes:] -= on_carriers
        self._conduction += np.diag([STRAY_SIEMENS] * n_nodes + [coil.ohm for coil in network.inductors]
                                    + [0.0] * len(network.emfs))
        self._drive = -own[:, n_nodes + n_coils :]
        self._to_states = np.vstack([on_caps, own[n_nodes : n_nodes + n_coils]])
        self._henries = [coil.henries for coil in network.inductors]

        rows: dict[str | Part, Floats] = {key: own[k] for key, k in index.items()}
        rows.update(zip(resistors, through_resistors, strict=True))
        self._direct = np.zeros((len(probes), size))
        self._through_states = np.zeros((len(probes), n_caps + n_coils))
        for k, probe in enumerate(probes):
            for key, weight in probe.items():
                if isinstance(key, Capacitor):
                    self._through_states[k, self._capacitors.index(key)] += weight
                elif key in rows:
                    self._direct[k] += weight * rows[key]

    def _matrices(self, later_s: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Each state's farads or henries, then storage, conduction, and the probes without `C dv/dt`."""
        sizes = np.array([c.farads * (c.warmth + c.warming_per_s * later_s) for c in self._capacitors]
                         + self._henries)
        leaks = sizes * np.array([c.discharge_per_s + c.leakage_per_s for c in self._capacitors]
                                 + [0.0] * len(self._henries))
        spread = self._to_states.T
        return (sizes, spread * sizes @ self._to_states, self._conduction + spread * leaks @ self._to_states,
                self._direct + self._through_states * leaks @ self._to_states)

    def steady_state(self, emf_v: Complexes, frequency_hz: float) -> tuple[Complexes, Complexes]:
        """The phasors of the states and of the probes."""
        sizes, storage, conduction, direct = self._matrices(0.0)
        s = 2j * np.pi * frequency_hz
        unknowns = np.linalg.solve(s * storage + conduction, self._drive @ emf_v)
        states = self._to_states @ unknowns
        return states, direct @ unknowns + s * self._through_states * sizes @ states

    def step_matrix(self, step_s: float, later_s: float = 0.0) -> Floats:
        """From the states and the sources at each stage, to the next states and the probes' means."""
        sizes, storage, conduction, direct = self._matrices(later_s)
        n_states = len(sizes)
        rates = step_s * _RATES[:, None, None]
        given = np.hstack([self._to_states.T * sizes, self._drive])
        solved = np.linalg.solve(storage + rates * conduction, np.broadcast_to(given, (3, *given.shape)))
        from_states = solved[:, :, :n_states] * _TO_BASIS.sum(axis=1)[:, None, None]
        from_stages = [solved[:, :, n_states:] * rates * share[:, None, None] for share in _TO_BASIS.T]
        end, mean = np.einsum("ok,kij->oij", _END_AND_MEAN, np.concatenate([from_states, *from_stages], 2)).real
        states = self._to_states @ end
        change = states - np.eye(*states.shape)
        return np.vstack([states, direct @ mean + self._through_states * sizes @ change / step_s])
