"""From a source's samples to what an ADC on the terminals reads."""

import numpy as np
import pytest

from caprelay.bench.playback import prepare
from caprelay.bench.sensing import Debouncer
from caprelay.bench.virtual_rig import VirtualLoopback
from caprelay.drivers.dac_player import QUEUE_FRAMES, Player
from caprelay.simulator.dac_model import ModelPort
from support.bench_files import Waves, virtual_rig

FLAWLESS = {"gain_error": 0, "filter_error": 0, "offset_mv": 0, "nonlinearity_codes": 0, "noise_uv": 0, "jitter_us": 0}


def wave(time_s, hz=59.4):
    return 0.1 + np.cos(2 * np.pi * hz * time_s + 1) + 0.05 * np.cos(2 * np.pi * 5 * hz * time_s)


def played(analog, rate_hz, settle_s=0.5):
    """The DAC's codes in the source's units, and the times at which they reach the terminals."""
    programme = prepare(Waves(analog.reshape(len(analog), -1), rate_hz), virtual_rig(), None, settle_s=settle_s)
    cue, codes = programme.cue, np.concatenate(list(programme.frames()))[:, 0]
    time_s = np.arange(len(codes)) / 4000 - cue.settle_s + cue.rig.delay_s
    return time_s, (codes - 32768.0) / 32768 * 2.5 / cue.outputs[0].volts_per_unit


@pytest.mark.parametrize("rate_hz", [960, 3840, 4000, 15360])
def test_an_off_nominal_wave_runs_without_a_seam_from_the_pre_roll_into_the_record(rate_hz):
    time_s, values = played(wave(np.arange(rate_hz // 2) / rate_hz), rate_hz)
    assert time_s[0] < -0.49 and time_s[-1] > 0.5 - 1 / rate_hz - 1 / 4000
    reach = max(16, round(12 * 4000 / rate_hz))  # of the filters, which mirror the signal at its two ends
    assert np.abs(values - wave(time_s))[reach:-reach].max() < 2e-4


@pytest.mark.parametrize(("hz", "gain", "within"), [(1000, 1, 2e-4), (2100, 0, 2e-4), (3940, 0, 1e-3), (7000, 0, 2e-3)])
def test_the_band_limit(hz, gain, within):
    time_s = np.arange(8000) / 15360
    _, values = played(np.cos(2 * np.pi * hz * time_s) + 1, 15360, settle_s=0)
    assert np.std(values[40:2040]) * np.sqrt(2) == pytest.approx(gain, abs=within)


def test_the_pre_roll_has_the_record_s_noise_and_does_not_repeat_it():
    noisy = wave(np.arange(4000) / 4000) + np.random.default_rng(1).normal(0, 0.01, 4000)
    time_s, values = played(noisy, 4000, settle_s=1)
    before, during = np.split(np.diff(values - wave(time_s)), [4000])
    assert before.std() == pytest.approx(during.std(), rel=0.15)
    likeness = np.correlate(before, before, "full")[4010:] / (before @ before)
    assert np.abs(likeness).max() < 0.3


def test_a_fault_in_the_first_cycles_is_not_repeated():
    time_s = np.arange(2000) / 4000
    time_s, values = played(wave(time_s) * np.where(time_s > 0.08, 3, 1), 4000)
    assert np.abs(values - wave(time_s))[16:1900].max() < 1e-3


@pytest.mark.parametrize("n_samples", [8, 40, 100])
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_very_short_or_dead_record_stays_within_its_size(n_samples, level):
    _, values = played(level * wave(np.arange(n_samples) / 4000), 4000)
    assert np.abs(values).max() <= 2 * level


def test_lost_samples_are_played_as_the_cycle_before(caplog):
    samples = wave(np.arange(3000) / 4000)
    samples[[0, 5, 1000]] = samples[1500:1700] = np.nan
    time_s, values = played(samples, 4000)
    assert np.abs(values - wave(time_s))[16:-16].max() < 1e-3
    assert "203 lost samples" in caplog.text


def test_the_terminals_carry_the_record_at_its_own_times_and_the_adc_adds_its_delay():
    rig = virtual_rig(**FLAWLESS, clock_ppm=3000)
    programme = prepare(Waves(np.cos(2 * np.pi * 60 * np.arange(7680) / 3840)[:, None], 3840), rig, None)
    loopback = VirtualLoopback(programme.cue, rig.tables.virtual)
    time_s, volts, _ = map(np.concatenate, zip(*map(loopback.play, programme.frames()), strict=True))
    assert np.diff(time_s) == pytest.approx(1 / 4012)
    time_s -= loopback.player.start_ns * 1e-9 + programme.cue.settle_s + 1.5 / 4012
    expected = np.sinc(60 / 4000) * np.sinc(60 / 4012) ** 3 * np.cos(2 * np.pi * 60 * time_s)
    assert np.abs(volts[:, 0] / programme.cue.outputs[0].volts_per_unit - expected)[:-16].max() < 1e-3  # 2.6 us


def test_the_queue_is_bounded_and_outputs_move_together():
    port = ModelPort(2, 0, True, np.zeros(1))
    player = Player(port, [0, 15], 4000, 50e-6)
    player.power_up()
    assert player.queue(np.array([[0xC000, 0x4000, 0]] * (QUEUE_FRAMES + 1), np.uint16)) == QUEUE_FRAMES
    player.finish()
    player.run()
    _, _, levels = port.take()
    assert levels[:, [0, 15]].tolist() == [[0.5, -0.5], [0.0, -0.5], [0.0, 0.0]]
    assert (player.n_updates, player.n_late) == (QUEUE_FRAMES, 0)


def test_a_pulse_shorter_than_the_bounce_time_is_still_seen():
    contact = Debouncer(closed=False)
    assert contact.edge(10_000_000, True) == [(10_000_000, True)]
    assert contact.edge(11_000_000, False) == contact.settle(12_000_000) == []
    assert contact.settle(20_000_000) == [(11_000_000, False)]
