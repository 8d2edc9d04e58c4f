"""Frequency, phasors and gaps, on exact sine waves."""

import numpy as np
import pytest

from caprelay.common.samples import Block, Channel, Layout
from caprelay.relay.relay import Relay
from support.banks import bank

SETTINGS = bank("va vb vc")
VOLTS = 80_000


def waves(frequency_hz, rate_hz, seconds=1.0):
    angles = 2 * np.pi * (frequency_hz * np.arange(round(rate_hz * seconds))[:, None] / rate_hz - np.arange(3) / 3)
    return VOLTS * np.sqrt(2) * (np.cos(angles) + 0.05 * np.cos(5 * angles))


def measure(analog, rate_hz):
    relay = Relay(SETTINGS, Layout("sine", rate_hz, tuple(map(Channel, ["VA", "VB", "VC"]))))
    assert relay.process(Block(analog, np.zeros((len(analog), 0), np.uint8))) == []
    return relay.status()


@pytest.mark.parametrize("frequency_hz", [55, 58, 59.97, 60, 62, 65])
@pytest.mark.parametrize("rate_hz", [1920, 4000, 15360])
def test_it_tracks_the_frequency_and_rejects_harmonics(frequency_hz, rate_hz):
    status = measure(waves(frequency_hz, rate_hz), rate_hz)
    assert status["frequency_hz"] == pytest.approx(frequency_hz, abs=1e-3)
    phase_b = status["channels"]["VB"]
    assert phase_b["fundamental"] == pytest.approx(VOLTS, rel=1e-4)
    assert phase_b["angle_deg"] == pytest.approx(-120, abs=0.006)
    assert phase_b["rms"] == pytest.approx(VOLTS * np.hypot(1, 0.05), rel=1e-4)


@pytest.mark.parametrize("frequency_hz", [53.5, 60, 66.5])
def test_a_cycle_is_summed_whole_however_it_falls_on_the_ticks(frequency_hz):
    for per_cycle in (31, 36, 44, 52, 60, 67, 100, 124, 140, 199, 252, 256):
        phase_b = measure(waves(frequency_hz, 60 * per_cycle, 0.6), 60 * per_cycle)["channels"]["VB"]
        assert (phase_b["fundamental"], phase_b["rms"]) == pytest.approx((VOLTS, VOLTS * np.hypot(1, 0.05)), rel=1e-4)


def test_a_huge_sample_leaves_nothing_after_a_cycle():
    analog = waves(60, 4000)
    analog[-90, 1] = 1e11
    assert measure(analog, 4000)["channels"]["VB"]["rms"] == pytest.approx(VOLTS * np.hypot(1, 0.05), rel=1e-4)


def test_a_phase_jump_does_not_move_the_frequency():
    analog = waves(60, 3840)
    analog[3600:] = np.roll(analog, 5, axis=0)[3600:]
    assert measure(analog, 3840)["frequency_hz"] == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize(("n_lost", "usable"), [(1, True), (4, True), (5, False), (40, False)])
def test_a_short_gap_is_bridged_and_a_long_one_marks_its_channel(n_lost, usable):
    analog = waves(60, 4000)
    analog[-10 - n_lost : -10, 1] = np.nan
    channels = measure(analog, 4000)["channels"]
    assert (channels["VA"]["usable"], channels["VB"]["usable"]) == (True, usable)
    assert channels["VB"]["fundamental"] == pytest.approx(VOLTS, rel=1e-4)


def test_dead_inputs_give_no_frequency():
    assert measure(np.zeros((4000, 3)), 4000)["frequency_hz"] is None
