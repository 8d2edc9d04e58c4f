"""Predicts how long the locator will take over one element, from the noise that it has measured."""

from __future__ import annotations

import numpy as np

from caprelay.common.samples import Floats
from caprelay.locator import tuning
from caprelay.locator.windows import LONGEST_WINDOW_CHUNKS
from caprelay.relay.locator_design import LocatorDesign
from caprelay.settings.bank_zone import BankZone

_LENGTHS_PER_OCTAVE = 8
_LOOKS = 2.5  # half of one that began too soon, one that finds the answer, and one at which it has stood
_FITS_IN_A_LOOK = 16
_SEARCH_STEPS_AT_A_LOCATION = 60


def _step_variance(design: LocatorDesign, chunks: Floats, baseline_variance: Floats, by_scale: Floats) -> Floats:
    """(n_lengths, n_equations): of a step measured over each length, as Step and Investigation reckon it."""
    n_scales = int(np.count_nonzero(by_scale[0]))

    def window(lengths: Floats) -> Floats:
        scales = np.clip(np.log2(lengths / design.shortest_chunks).astype(int), 0, n_scales - 1)
        return np.asarray(by_scale.T[scales] / lengths[:, None])

    # Under a cycle, the fit's third term costs more and more of the signal.
    tail_cost = np.clip((design.cycle_chunks * tuning.TAIL_COST_CYCLES / chunks) ** 4, 1, None)
    before = np.minimum(baseline_variance, window(np.maximum(chunks, tuning.LOCAL_CYCLES * design.cycle_chunks)))
    return np.asarray(window(chunks) * tail_cost[:, None] + before + (design.floor / 2) ** 2)


def _looking_s(design: LocatorDesign) -> float:
    """The time that the looks themselves take, within the budget of each sample."""
    n_equations, n_locations = design.influence.shape
    n_rows = 2 * n_equations
    work = (tuning.MATRIX_WORK * n_rows**3 / 12 + tuning.WHITEN_WORK * n_rows * n_locations * (n_rows + n_locations)
            + (tuning.MEASURE_WORK + _FITS_IN_A_LOOK * tuning.FIT_WORK) * n_equations
            + tuning.SEARCH_WORK * _SEARCH_STEPS_AT_A_LOCATION * n_locations)
    return float(_LOOKS * work / max(tuning.WORK_PER_S, tuning.LEAST_WORK * design.chunk_samples / design.chunk_s))


def assess(zone: BankZone, design: LocatorDesign, chunk_variance: Floats, baseline_variance: Floats,
           by_scale: Floats) -> list[dict[str, float | None]]:
    """For each location, one element against the noise of one cycle, and the delay to expect.

    `by_scale` is (n_equations, n_scales): the variance of a chunk, as windows of each length show it.
    """
    octaves = np.log2(LONGEST_WINDOW_CHUNKS / design.deciding_chunks)
    chunks = np.geomspace(design.deciding_chunks, LONGEST_WINDOW_CHUNKS, round(octaves * _LENGTHS_PER_OCTAVE))
    weights = 1 / _step_variance(design, chunks, baseline_variance, by_scale)
    needed = (tuning.OVER_NOTHING * (1 + tuning.FEW_CHUNKS_MARGIN / (chunks - 3) ** 2) + tuning.LEAST_PLACE_PENALTY)
    signatures = zone.balance.signatures.T
    results: list[dict[str, float | None]] = []
    for signature, group in zip(signatures, design.groups, strict=True):
        energy, apart = np.abs(signature) ** 2, np.abs(np.delete(signatures, group, axis=0) - signature) ** 2
        # It must stand out from no failure, and from a failure anywhere else.
        enough = (weights @ energy > needed) & ((weights @ apart.T).min(axis=1, initial=np.inf) > tuning.OVER_RIVALS)
        # The answer must then stand for another look, and looks come at every so many parts of the step's age.
        length = chunks[enough.argmax()] * (1 + 1 / tuning.LOOKS_PER_AGE)
        delay_s = (design.guard_chunks + 1 + length) * design.chunk_s + _looking_s(design)
        results.append({
            "signal_to_noise": round(float(np.sqrt(energy @ (design.cycle_chunks / chunk_variance))), 2),
            "expected_delay_s": round(delay_s, 4) if enough.any() else None,
        })
    return results
