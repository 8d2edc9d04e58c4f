"""Harmonics come through the converter's filters at their true size, and in their place on the fundamental."""

import numpy as np
import pytest

from caprelay.common.samples import Block
from caprelay.drivers.calibration import Correction, write_calibration
from support.banks import document
from support.board_faults import Timekeeper
from support.board_rig import Rig

ORDERS = np.array([1, 3, 5, 7, 11, 13])
SIZES = np.where(ORDERS == 1, 1, 0.05)


class Distorted(Timekeeper):
    """As it is after `response`, which takes hertz."""

    def __init__(self, response):
        super().__init__(0.5)
        self._sizes = SIZES * response(60.0 * ORDERS)

    def blocks(self):
        wave = (np.exp(2j * np.pi * 60 * self._time_s[:, None] * ORDERS) @ self._sizes).real
        yield Block(np.tile(1e5 * wave[:, None], 4), np.ones((len(wave), 1), np.uint8))


def flat(hz):
    return np.ones_like(hz)


def butterworth(hz):
    return 1 / (1 + np.sqrt(2) * 1j * hz / 700 - (hz / 700) ** 2)


def errors(run, rate_hz):
    rows = np.flatnonzero(~np.isnan(run.analog[:, 0]))
    turns = np.exp(2j * np.pi * 60 * rows[:, None] * ORDERS / rate_hz)
    fit = np.linalg.lstsq(np.hstack([turns.real, -turns.imag]), run.analog[rows, 0] / 1e5, rcond=None)[0]
    found = fit[: len(ORDERS)] + 1j * fit[len(ORDERS) :]
    return np.abs(found * (abs(found[0]) / found[0]) ** ORDERS / SIZES - 1)


@pytest.mark.parametrize("profile", ["pi4", "beaglebone-black"])
def test_the_ads131m08_s_droop_is_undone(tmp_path, profile):
    rig = Rig(tmp_path, document(), Distorted(flat), profile)
    rig.board.set(clock_error=0)
    found = errors(rig.run(), rig.board.profile.rate_hz)
    assert found[0] < 5e-5
    assert found.max() < 0.01


def test_the_filter_before_an_ad7606_is_undone(tmp_path):
    source = Distorted(lambda hz: butterworth(hz) / np.sinc(hz / 12_000) ** 3)  # the model smooths over its rows
    rig = Rig(tmp_path, document(), source, adc="ad7606", filter_hz=700)
    rig.board.set(clock_error=0)
    assert errors(rig.run(), 4000).max() < 0.035  # the 13th was at 0.63


def test_a_calibrated_angle_leaves_the_harmonics_alone_and_a_gap_no_wider(tmp_path):
    write_calibration(tmp_path / "trims.toml", [Correction(
        input=1, adc="ads131m08", front_end="direct", gain=2, frequency_hz=60, factor=1, angle_deg=1.5)])
    rig = Rig(tmp_path, document(), Distorted(flat), calibration=str(tmp_path / "trims.toml"))
    rig.board.set(clock_error=0)
    rig.board.at(0.2, "garble", 0)
    run = rig.run()
    assert errors(run, 4000).max() < 0.02
    assert run.health["lost"] == 1
