"""Every way of keeping time ends at one rate, with t = 0 at the first sample."""

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.records import binary_rows
from caprelay.records.source import open_source, read_all
from support.comtrade_forms import PEAK_V, data, header, save, save_wave, wave

N = 2000
TIME_S = np.arange(N) / 3840


@pytest.fixture(autouse=True, params=[1500, 1 << 18], ids=["small chunks", "one chunk"])
def _chunk_size(request, monkeypatch):
    monkeypatch.setattr(binary_rows, "CHUNK_BYTES", request.param)


def gaps_in_the_wave(path, rate_hz=None, tolerance_pu=1e-6, skip_ends=0):
    """Check every known sample against the true wave, and return the indices of the others."""
    source = open_source(path, line_hz=60)
    block = read_all(source)
    assert len(block) == len(block.status) == source.layout.n_samples
    assert source.layout.rate_hz == pytest.approx(rate_hz or source.layout.rate_hz, rel=1e-12)
    error_v = np.abs(block.analog - wave(np.arange(len(block)) / source.layout.rate_hz))
    assert np.nanmax(error_v[skip_ends : len(block) - skip_ends]) < tolerance_pu * PEAK_V
    return np.flatnonzero(np.isnan(error_v).any(axis=1)).tolist()


@pytest.mark.parametrize(
    "stamps",
    [
        0,
        0xFFFFFFFF,
        TIME_S * 1e6 - 77_500,
        TIME_S * 1e6 + 2**32 - 100_000,
        TIME_S * 1e6 % 400_000,
        np.floor(TIME_S * 1e3) * 1e3,
        np.arange(N) * 260,
        np.arange(N),
        TIME_S * 1e6 + 5e6 * (np.arange(N) == 700),
    ],
    ids=["zero", "absent", "negative", "wrapped", "restarting", "coarse", "rounded", "wrong", "one corrupt"],
)
def test_the_rate_rules_over_poor_timestamps(tmp_path, caplog, stamps):
    path = save_wave(tmp_path, TIME_S, [(3840, N)], stamps=stamps, numbers=np.arange(N))
    assert gaps_in_the_wave(path, 3840) == []
    assert not caplog.text


@pytest.mark.parametrize(
    ("stamps", "options"),
    [
        (TIME_S * 1e6, {}),
        (np.floor(TIME_S * 1e6) + 2**32 - 100_000, {}),
        (TIME_S * 1e5, {"tail": ["10"]}),
        (TIME_S * 1e9, {"start": "02/06/2026,12:00:00.000000000"}),
    ],
)
def test_even_timestamps_alone_pass_the_samples_untouched(tmp_path, stamps, options):
    source = open_source(save_wave(tmp_path, TIME_S, [(0, N)], stamps=stamps, **options))
    assert source.layout.rate_hz == 3840
    np.testing.assert_array_equal(read_all(source).analog, wave(TIME_S).astype("f4"))


def test_uneven_timestamps_are_resampled(tmp_path):
    steps_us = np.rint(260 + np.random.default_rng(1).uniform(-60, 60, N))
    time_s = (np.cumsum(steps_us) - steps_us[0]) * 1e-6
    assert gaps_in_the_wave(save_wave(tmp_path, time_s, [(0, N)]), tolerance_pu=2e-5) == []


@pytest.mark.parametrize("rates_hz", [(3840, 1920), (1920, 3840), (3840, 3840), (3841.5, 3839.25)])
@pytest.mark.parametrize("change_at_old_rate", [False, True])
def test_segments_are_brought_to_the_fastest_rate(tmp_path, caplog, rates_hz, change_at_old_rate):
    steps_s = 1 / np.where(np.arange(1, N) < 900 + change_at_old_rate, *rates_hz)
    time_s = np.concatenate(([0], np.cumsum(steps_s)))
    path = save_wave(tmp_path, time_s, [(rates_hz[0], 900), (rates_hz[1], N)])
    assert gaps_in_the_wave(path, max(rates_hz), tolerance_pu=1e-4, skip_ends=4) == []
    assert not caplog.text


@pytest.mark.parametrize("rate_hz", [3840, 0])
@pytest.mark.parametrize("n_lost", [1, 500])
def test_lost_rows_become_a_gap_of_their_length(tmp_path, caplog, rate_hz, n_lost):
    lost = list(range(700, 700 + n_lost))
    kept = np.delete(np.arange(N), lost)
    gaps = gaps_in_the_wave(save_wave(tmp_path, TIME_S[kept], [(rate_hz, len(kept))], numbers=kept), 3840, 4e-4)
    # Timestamps are rounded, so the sample on either side may fall just inside the gap.
    assert set(lost) <= set(gaps) <= {699, *lost, 700 + n_lost} if not rate_hz else gaps == lost
    assert "missing" in caplog.text


@pytest.mark.parametrize("counter", ["numbers", "stamps"])
def test_either_counter_alone_shows_lost_rows(tmp_path, counter):
    kept = np.delete(np.arange(N), [700, 701])
    options = {"numbers": kept, "stamps": 0xFFFFFFFF} if counter == "numbers" else {}
    assert gaps_in_the_wave(save_wave(tmp_path, TIME_S[kept], [(3840, N - 2)], **options)) == [700, 701]


def test_a_segment_whose_clock_restarts_is_marked_off(tmp_path):
    path = save_wave(
        tmp_path,
        TIME_S,
        [(3840, 900), (3840, N)],
        stamps=(np.arange(N) % 900 + 900 * (np.arange(N) >= 1800)) / 3840e-6,
    )
    assert gaps_in_the_wave(path) == [900]


def test_slow_segments_of_magnitudes_are_not_replayed(tmp_path, caplog):
    rows = np.concatenate((np.arange(640), 639 + 64 * np.arange(1, 11), 1280 + np.arange(640)))
    raw = wave(rows / 3840)
    raw[640:650] = PEAK_V
    path = save(tmp_path, header([(3840, 640), (60, 650), (3840, 1290)]), data(raw, rows / 3840e-6))
    assert gaps_in_the_wave(path, 3840) == list(range(640, 1280))
    assert "too slow to be waveforms" in caplog.text


def test_skew_is_taken_out(tmp_path):
    raw = np.column_stack((wave(TIME_S)[:, 0], wave(TIME_S + 100e-6)[:, 1]))
    text = header([(3840, N)], channels=["VA,,,V,1,0,0", "VB,,,V,1,0,100"])
    assert gaps_in_the_wave(save(tmp_path, text, data(raw, TIME_S * 1e6)), 3840, 1e-4) == []


@pytest.mark.parametrize(("rate_hz", "slowed_hz"), [(15360, 15360), (20_000, 10_000), (100_000, 100_000 / 7)])
def test_fast_records_are_filtered_down_without_delay_or_aliases(tmp_path, rate_hz, slowed_hz):
    time_s = np.arange(5001) / rate_hz
    raw = wave(time_s)
    if slowed_hz < rate_hz:
        raw += 0.1 * PEAK_V * np.sin(2 * np.pi * (slowed_hz - 60) * time_s)[:, None]
    closed = time_s >= 0.02
    path = save(tmp_path, header([(rate_hz, 5001)]), data(raw, time_s * 1e6, closed=closed))
    assert gaps_in_the_wave(path, slowed_hz, 5e-5, skip_ends=12) == []
    status = read_all(open_source(path)).status[:, 0]
    assert np.argmax(status) == np.ceil(0.02 * slowed_hz - 1e-9)


@pytest.mark.parametrize("n_rows", [1, 2, 30, 500])
def test_the_filter_does_not_ring_at_the_ends(tmp_path, n_rows):
    path = save_wave(tmp_path, np.arange(n_rows) / 30720, [(30720, n_rows)])
    assert gaps_in_the_wave(path, 15360, 5e-4) == []


def test_a_recorder_that_tracks_just_under_16_a_cycle_is_accepted(tmp_path):
    assert gaps_in_the_wave(save_wave(tmp_path, np.arange(N) / 959.2, [(959.2, N)]), 960, 0.02) == []


@pytest.mark.parametrize(
    ("rates", "stamps", "message"),
    [
        ([(720, N)], 0, "12 a cycle at 60 Hz, and at least 16"),
        ([(0, N)], 0, "timestamps do not advance"),
        ([(0, N)], 0xFFFFFFFF, "timestamps do not advance"),
        ([(3840, N)], TIME_S * 1e6 + 3.7e9 * (np.arange(N) > 9), "past the limit of 3600 s"),
        ([(1e6, 9), (1, N)], 0, "would add more than the limit"),
    ],
)
def test_time_that_cannot_be_used_is_refused(tmp_path, rates, stamps, message):
    with pytest.raises(InputError, match=message):
        open_source(save_wave(tmp_path, TIME_S, rates, stamps=stamps))
