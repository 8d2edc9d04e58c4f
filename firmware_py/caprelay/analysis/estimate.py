"""Phasors of a window by a named method, with Prony's fallback."""

from __future__ import annotations

from dataclasses import dataclass

from caprelay.analysis import prony
from caprelay.analysis.filters import FILTERS
from caprelay.analysis.waveforms import FAST_SAMPLES_PER_CYCLE
from caprelay.common.samples import Complexes, Floats

METHODS = ("prony", *FILTERS)
FALLBACK = "least-squares"
SHORTEST = "dft1"
# A window cut to whole nominal cycles is a little short when the system runs slow.
_SHORTFALL = 0.97


@dataclass(frozen=True)
class Estimate:
    """Peak phasors against a cosine at the window's first sample, by the method that was really used."""

    phasors: Complexes
    method: str
    decomposition: prony.Decomposition | None = None
    note: str | None = None


def min_cycles(method: str) -> float:
    return FILTERS[FALLBACK if method == "prony" else method].min_cycles


def has_room(method: str, n_samples: int, period: float) -> bool:
    return n_samples >= max(_SHORTFALL * min_cycles(method) * period, round(period))


def estimate(samples: Floats, rate_hz: float, frequency_hz: float, method: str) -> Estimate:
    """Under `prony` the channels share their modes, and so should be of like size."""
    period = rate_hz / frequency_hz
    if method != "prony":
        return Estimate(FILTERS[method].apply(samples, period), method)
    if not has_room(FALLBACK, len(samples), period):
        return Estimate(FILTERS[SHORTEST].apply(samples, period), SHORTEST)
    if period < _SHORTFALL * FAST_SAMPLES_PER_CYCLE:
        # The relay's filter has taken the modes out, and the samples are too few to fit any.
        return Estimate(FILTERS[FALLBACK].apply(samples, period), FALLBACK)
    if len(samples) < _SHORTFALL * prony.MIN_CYCLES * period:
        flaw = f"the window is under {prony.MIN_CYCLES:g} cycles"
    else:
        found = prony.decompose(samples, rate_hz, frequency_hz)
        if not found.flaw:
            return Estimate(found.phasors, method, found)
        flaw = found.flaw
    note = f"the Prony fit is poor ({flaw}), so {FALLBACK} is used"
    return Estimate(FILTERS[FALLBACK].apply(samples, period), FALLBACK, note=note)
