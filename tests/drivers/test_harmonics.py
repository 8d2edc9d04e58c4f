"""Harmonics come through the converter's filters at their true size, and in their place on the fundamental."""

import numpy as np
import pytest

from caprelay.common.samples import Block
from caprelay.drivers.calibration import Correction, write_calibration
from support import commands
from support.banks import document
from support.bench_files import write_toml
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


class Switched(Timekeeper):
    """The voltages step as the breaker's contact closes."""

    def blocks(self):
        closed = self._time_s[:, None] >= 0.1001
        yield Block(np.tile(2e4 + 1e5 * closed, 4), closed.astype(np.uint8))


@pytest.mark.parametrize("setup", [{}, {"profile": "beaglebone-black"}, {"adc": "ad7606", "filter_hz": 700}], ids=str)
def test_a_status_input_is_delayed_with_the_samples(tmp_path, setup):
    rig = Rig(tmp_path, document(), Switched(0.2), **setup)
    rig.document["board"]["status"]["52A"] = {"pin": "in1", "debounce_s": 0}
    run = rig.run()
    late_samples = np.argmax(run.status[:, 0]) - np.argmax(run.analog[:, 0] > 0.7e5)
    assert -1 <= late_samples <= rig.board.profile.rate_hz * 0.001  # it is read once a millisecond


def test_the_virtual_rig_s_relay_gets_the_same_correction(tmp_path):
    def plan(pickup, **expected):
        function = {"channels": "IA", "measure": "harmonic", "harmonic": 13, "pickup": pickup}
        state = {"name": "on", "seconds": 0.2, "channels": {"IA": {"magnitude": 1, "harmonics": {"13": 0.1}}}}
        return write_toml(tmp_path / "plan.toml", {
            "frequency_hz": 60, "settle_s": 0.3, "channels": {"IA": {"unit": "A", "magnitude": 1}},
            "stand_in": {"functions": {"h": {**function, "delay_s": 0.05}}, "contacts": {"Trip": "h"}},
            "tests": [{"name": "13th", "states": [state], "expect": [{"contact": "Trip", **expected}]}]})

    assert commands.run("bench", plan(0.098, to_s=0.2)).exit_code == 0
    assert commands.run("bench", plan(0.102, never=True)).exit_code == 0
