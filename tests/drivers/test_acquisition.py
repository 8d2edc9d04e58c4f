"""The compiled loop on modelled chips: every fault is counted, and no sample is wrong or out of place."""

import numpy as np
import pytest

from support.banks import document, located
from support.board_faults import Timekeeper, audit, unannounced_slips
from support.board_rig import Rig
from support.simulate import events, simulate

ONE, TWO, AD7606 = {}, {"spread": True}, {"adc": "ad7606"}
SPACING_S = 0.2
# A happening; the counter that must show it; the fewest and the most samples that it may cost.
COMMON = [
    (("late_stamp", 100e-6), None, 0, 0),
    (("dead_bus", 250e-6, 0), "dead_bus", 1, 3),
    (("dead_bus", 0.03, 1), "dead_bus", 120, 260),
    (("spi_fails", 0.0006), "dead_bus", 2, 5),
    (("clock_stops", 0.03), "silence", 120, 260),
    (("stall", 0.06), None, 240, 280),
]
ADS131M08 = [
    (("stall", 200e-6), None, 0, 0),  # the FIFO covers it
    (("read_stall", 300e-6), None, 0, 0),
    (("stall", 700e-6), "fifo_overflow", 3, 8),  # more arrive while two chips are drained
    (("garble", 0), "bad_crc", 1, 2),
    (("reset", 0), "chip_reset", 9, 40),
    (("resync", 0), "out_of_step", 9, 40),
]
SECOND_CHIP = [
    (("deaf", 1), "dead_bus", 1, 4),
    (("skip", 1), "out_of_step", 9, 40),
    (("resync", 1), "out_of_step", 9, 40),
    (("reset", 1), "chip_reset", 9, 40),
]
TORN = [(("read_stall", 190e-6), "late_read", 1, 1), (("stall", 700e-6), "late_read", 3, 3)]


@pytest.mark.parametrize(("setup", "options", "faults"), [
    (ONE, {"keep_newest": 0, "slew": 0.05}, COMMON + ADS131M08),
    (ONE, {"keep_newest": 1, "sticky_resync": 1}, COMMON + ADS131M08),
    (TWO, {"keep_newest": 0}, COMMON + ADS131M08 + SECOND_CHIP),
    (AD7606, {"slew": -0.05}, COMMON + TORN),
], ids=["keeps-oldest", "keeps-newest", "two-chips", "ad7606"])
def test_each_fault_is_counted_and_leaves_no_wrong_sample(tmp_path, setup, options, faults):
    rig = Rig(tmp_path, document(), Timekeeper(0.8 + SPACING_S * len(faults)), armed=True, **setup)
    rig.board.set(**options)
    times_s = 0.6 + SPACING_S * np.arange(len(faults))
    for time_s, (happening, *_) in zip(times_s, faults, strict=True):
        rig.board.at(time_s, *happening)
    run = rig.run()

    rows, wrong_pu, misplaced = audit(run.analog, 4000)
    assert wrong_pu.max() < 1e-3
    assert not unannounced_slips(rows, misplaced)
    assert np.abs(misplaced).max() < 2
    assert len(run.analog) / 4000 == pytest.approx(rig.duration_s - 0.01 - run.start_s, abs=1e-3)
    assert len(run.analog) / 4000 == pytest.approx(run.elapsed_s, abs=2e-3)
    lost_s = np.flatnonzero(np.isnan(run.analog[:, 0])) / 4000 + run.start_s
    assert len(lost_s) == run.health["lost"]
    for time_s, (happening, counter, fewest, most) in zip(times_s, faults, strict=True):
        assert fewest <= np.sum((lost_s > time_s - 0.01) & (lost_s < time_s + SPACING_S - 0.01)) <= most, happening
        assert counter is None or run.health["faults"][counter]
    assert run.events == []
    assert run.changes("out1") == [(0, False)]


@pytest.mark.parametrize(("gap", "length_s"), [("spi_fails", 500e-6), ("edges_lost", 0.0048)])
def test_frames_from_before_a_gap_are_not_taken_for_new_ones(tmp_path, gap, length_s):
    rig = Rig(tmp_path, document(), Timekeeper(1))
    rig.board.set(keep_newest=0)
    for k in range(40):
        rig.board.at(0.1 + 0.02001 * k, gap, length_s + 13e-6 * k)
    rows, _, misplaced = audit(rig.run().analog, 4000)
    assert np.abs(misplaced).max() < 0.02
    assert len(rows) > 2900


@pytest.fixture(scope="module")
def failures():
    return simulate(document(), "B@1.1 A*2@1.4 C@1.7", ("fault", 1.2, 1.3, "AG"), rate_hz=12_000, seconds=2.1)


@pytest.mark.parametrize(("profile", "setup", "options"), [
    ("pi4", ONE, {}),
    ("pi5", TWO, {}),
    ("pi4", AD7606, {}),
    ("beaglebone-black", ONE, {"spi_overhead_s": 80e-6, "wake_s": 100e-6}),
    ("beaglebone-black", AD7606, {"spi_overhead_s": 80e-6, "wake_s": 100e-6}),
    ("pi4", ONE, {"crc_error_share": 1e-3}),
    ("pi4", TWO, {"stall_share": 1e-3, "stall_s": 1e-3}),
], ids=["pi4", "pi5-two-chips", "ad7606", "bbb", "bbb-ad7606", "bad-frames", "stalls"])
def test_failures_come_out_as_in_replay(tmp_path, failures, profile, setup, options):
    rig = Rig(tmp_path, document(), failures, profile, **setup)
    rig.board.set(**options)
    run, replayed = rig.run(), events(document(), failures)
    assert located(run.events) == located(replayed) == [("B", 1), ("A", 2), ("C", 1)]
    assert [event["type"] for event in run.events] == [event["type"] for event in replayed]
    assert [e["onset_s"] for e in run.events] == pytest.approx([e["onset_s"] for e in replayed], abs=0.03)
    assert (run.health["lost"] > 0) == any(key.endswith("share") for key in options)
    assert run.health["alarms"] == []


def test_a_wrong_oscillator_gives_an_alarm_and_no_samples(tmp_path):
    rig = Rig(tmp_path, document(), Timekeeper(1.5))
    rig.board.set(clock_hz=8_000_000)
    run = rig.run()
    assert np.isnan(run.analog[400:]).all()
    assert run.health["rate_hz"] == pytest.approx(3906, abs=5)
    assert "clock_hz" in run.health["alarms"][0]
    assert not located(run.events)


def test_clipping_is_counted_by_channel_and_raises_the_alarm(tmp_path):
    rig = Rig(tmp_path, document(), Timekeeper(1))
    rig.document["board"]["analog"]["VB"]["gain"] *= 2
    run = rig.run()
    assert [name for name, count in run.health["clipped"].items() if count] == ["VB"]
    assert run.health["alarms"][0].startswith("clipping: VB ")
    assert [level for _, level in run.changes("out3")] == [False, True, False]


@pytest.mark.parametrize(("setup", "options"), [
    (ONE, {"stall_share": 1, "stall_s": 700e-6}),
    (TWO, {"stall_share": 0.3, "stall_s": 700e-6, "keep_newest": 0}),
    (ONE, {"stall_share": 0.1, "late_stamp_share": 0.2, "stall_s": 700e-6}),
], ids=["stalls", "two-chips", "late-stamps"])
def test_the_pulses_of_a_draining_fifo_misplace_no_sample(tmp_path, setup, options):
    rig = Rig(tmp_path, document(), Timekeeper(2), **setup)
    rig.board.set(**options)
    run = rig.run()
    rows, _, misplaced = audit(run.analog, 4000)
    assert np.abs(misplaced).max() < 0.02
    assert len(rows) > len(run.analog) / 3
    assert not run.health["faults"]["wrong_rate"]


@pytest.mark.parametrize(("setup", "options"), [
    ({"spi_hz": 1_920_000}, {"spi_overhead_s": 25e-6}),
    ({"spi_hz": 5_760_000, **TWO}, {"spi_overhead_s": 25e-6}),
    ({"spi_hz": 1_000_000, "profile": "beaglebone-black"}, {"spi_overhead_s": 80e-6, "wake_s": 100e-6}),
], ids=["one-chip", "two-chips", "beaglebone"])
def test_the_slowest_bus_that_is_accepted_keeps_up_and_recovers(tmp_path, setup, options):
    rig = Rig(tmp_path, document(), Timekeeper(1.5), **setup)
    rig.board.set(**options)
    for k in range(10):
        rig.board.at(0.2 + 0.10003 * k, "stall", 0.002)
    run = rig.run()
    rows, _, misplaced = audit(run.analog, rig.board.profile.rate_hz)
    assert np.abs(misplaced).max() < 0.02
    assert run.start_s < 0.04
    assert len(run.analog) - len(rows) < 10 * 30


@pytest.mark.parametrize("overhead_s", [260e-6, 700e-6])
def test_a_bus_that_cannot_keep_up_is_blamed_and_not_the_oscillator(tmp_path, overhead_s):
    rig = Rig(tmp_path, document(), Timekeeper(1.5))
    rig.board.set(spi_overhead_s=overhead_s)
    health = rig.run().health
    assert f"takes {overhead_s * 1e6 + 20:.0f} us" in health["alarms"][0]
    assert "clock_hz" not in " ".join(health["alarms"])


def test_stamps_too_scattered_to_give_a_grid_cost_samples_but_blame_no_oscillator(tmp_path):
    rig = Rig(tmp_path, document(), Timekeeper(1.5))
    rig.board.set(late_stamp_share=0.9, stall_s=250e-6)
    run = rig.run()
    assert np.isnan(run.analog).all()
    assert "wakes too late" in run.health["alarms"][0]
    assert not run.health["faults"]["wrong_rate"]


def test_two_chips_on_a_bus_that_an_earlier_version_accepted_still_give_samples(tmp_path):
    run = Rig(tmp_path, document(), Timekeeper(0.5), spi_hz=3_840_000, **TWO).run()
    assert run.health["lost"] == 0
    assert np.abs(audit(run.analog, 4000)[2]).max() < 0.02
    assert "runs at 5760000" in run.stderr
