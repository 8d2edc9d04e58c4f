"""A signal that tells the time, so that a wrong or misplaced sample cannot hide."""

import numpy as np

from caprelay.common.samples import Block, Channel, Layout

_TURNS = np.exp(2j * np.pi * np.arange(3) / 3)
_PEAK_V = 138e3 * np.sqrt(2 / 3)
_OMEGA = 2 * np.pi * 60


class Timekeeper:
    """Pure, balanced bus voltages for `support.banks.document()`, and a small neutral voltage."""

    layout = Layout("timekeeper", 12_000, tuple(map(Channel, ("VA", "VB", "VC", "VN"))), ("52A",))

    def __init__(self, seconds):
        self._time_s = np.arange(round(seconds * self.layout.rate_hz)) / self.layout.rate_hz

    def blocks(self):
        volts = (_PEAK_V * np.exp(1j * _OMEGA * self._time_s)[:, None] * [*_TURNS.conj(), 1e-3]).real
        yield Block(volts, np.ones((len(volts), 1), np.uint8))


def audit(analog, rate_hz, clock_error=40e-6):
    """For the samples that were not lost: their rows, how far each is from balanced and full size (per unit),
    and how many samples each is from its place, counting from the first."""
    rows = np.flatnonzero(~np.isnan(analog).any(axis=1))
    phases = analog[rows, :3] / _PEAK_V
    vector = phases @ _TURNS * 2 / 3
    step_rad = _OMEGA / (rate_hz * (1 + clock_error))
    drift = vector * np.exp(-1j * step_rad * rows)
    return rows, np.abs(np.abs(vector) - 1) + np.abs(phases.sum(axis=1)), np.angle(drift / drift[0]) / step_rad


def unannounced_slips(rows, misplaced):
    """The rows at which the time axis moves without a gap long enough for the core to hold over."""
    return rows[1:][(np.abs(np.diff(misplaced)) > 0.02) & (np.diff(rows) <= 8)].tolist()
