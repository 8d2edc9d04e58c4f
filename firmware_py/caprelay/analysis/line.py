"""Two-ended fault location on a transposed line with distributed parameters.

Each end's voltage and current give the voltage anywhere up to the fault, and the fault is where the two
agree. Neither the fault's type or resistance nor anything behind the transformers, such as a series
capacitor and its varistor, enters. The zero sequence, whose parameters are never well known, is left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from caprelay.common.samples import Complexes, Floats

_TURN = np.exp(2j * np.pi / 3)
_TO_SEQUENCES = np.array([[1, _TURN, _TURN**2], [1, _TURN**2, _TURN]]) / 3
_SEARCH_PU = np.linspace(-0.25, 1.25, 1501)


@dataclass(frozen=True)
class Line:
    """Positive-sequence parameters."""

    length_km: float
    series_ohm_km: complex
    shunt_s_km: complex

    def at_frequency(self, frequency_pu: float) -> Line:
        series, shunt = self.series_ohm_km, self.shunt_s_km
        return Line(
            self.length_km,
            complex(series.real, series.imag * frequency_pu),
            complex(shunt.real, shunt.imag * frequency_pu),
        )

    def carry(self, end: Terminal, distance_km: Floats | float) -> Terminal:
        """The voltage and onward current at a distance along healthy line; distances become rows."""
        distance_km = np.asarray(distance_km)[..., None]
        spread = np.sqrt(self.series_ohm_km * self.shunt_s_km) * distance_km
        # sinh(x) / x keeps the equations right for a short line with no shunt admittance.
        cosh, reach_km = np.cosh(spread), np.sinc(1j * spread / np.pi) * distance_km
        return Terminal(
            end.voltage * cosh - end.current * self.series_ohm_km * reach_km,
            end.current * cosh - end.voltage * self.shunt_s_km * reach_km,
        )


@dataclass(frozen=True)
class Terminal:
    """Positive- and negative-sequence phasors at one place. Current flows into the line."""

    voltage: Complexes
    current: Complexes

    @classmethod
    def from_phases(cls, phasors: Complexes) -> Terminal:
        """From VA, VB, VC, IA, IB and IC."""
        return cls(_TO_SEQUENCES @ phasors[:3], _TO_SEQUENCES @ phasors[3:])


def find_fault(line: Line, near: Terminal, far: Terminal) -> tuple[float, float]:
    """The distance from `near` in km, and the voltage left unexplained there, as km of line."""

    def disagreement(distance_km: Floats | float) -> Complexes:
        return line.carry(near, distance_km).voltage - line.carry(far, line.length_km - distance_km).voltage

    distances_km = _SEARCH_PU * line.length_km
    distance_km = float(distances_km[np.argmin(np.linalg.norm(disagreement(distances_km), axis=1))])
    # Over one step of the search the disagreement is a straight line, whose slope is the fault current's drop.
    fault_current = line.carry(near, distance_km).current + line.carry(far, line.length_km - distance_km).current
    slope = -line.series_ohm_km * fault_current
    steepness = max(float(np.linalg.norm(slope)), 1e-30)
    step_km = -float(np.vdot(slope, disagreement(distance_km)).real) / steepness**2
    distance_km += float(np.clip(step_km, -1e-3 * line.length_km, 1e-3 * line.length_km))
    return distance_km, float(np.linalg.norm(disagreement(distance_km))) / steepness
