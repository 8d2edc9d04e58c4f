"""The DAC driver at the ioctl, under the real spidev and gpiod packages."""

import signal

import numpy as np
import pytest

from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.writer import write_record
from caprelay.simulator.dac_model import Chip
from support.bench_files import write_toml
from support.commands import json_lines
from support.fake_board import FakeBoard

POWER_UP = [0x07000000, 0x03F80000, 0x05000001, 0x06000000, 0x040000FF, 0x08000001]
ALL_ZERO = 0x03F80000


def playback(folder, levels_v, *options, seconds=0.05, profile="pi4", script=None, **hardware):
    """Plays steady levels, at one volt per volt. The status channel rises halfway."""
    n_samples = round(4000 * seconds)
    layout = Layout("levels", 4000, tuple(Channel(f"V{k}", "V") for k in range(len(levels_v))), ("52A",),
                    n_samples=n_samples)
    status = (np.arange(n_samples)[:, None] >= n_samples // 2).astype(np.uint8)
    record = write_record(folder / "levels", layout, [Block(np.tile(levels_v, (n_samples, 1)), status)], line_hz=60)
    rig = write_toml(folder / "rig.toml", {
        "outputs": {f"V{k}": {"output": k + 1, "scale": 1.0} for k in range(len(levels_v))}, "hardware": hardware})
    board = FakeBoard(folder, profile, dac1="dac", dac2="dac")
    board.set(wake_s=5e-6, jitter_s=2e-6)
    for pin in hardware.get("contacts", {}).values():
        board.input_at(0, pin, True)
    if script:
        script(board)
    return board.caprelay("playback", record, "--rig", rig, "--settle", 0, *options)


def words(run, port="dac1"):
    return [int.from_bytes(transfer.data) for transfer in run.transfers(port)]


def levels_after(sent):
    chip = Chip()
    for word in sent:
        chip.write(word)
    return chip.levels()


def test_one_dac_gets_the_datasheet_s_words_and_framing(tmp_path):
    run = playback(tmp_path, [0.0, 1.25, -1.25, 0.0, 0.0, 0.0, -2.4999, 2.49992])
    assert run.returncode == 0, run.stderr
    update = [0x00080000, 0x001C0000, 0x00240000, 0x00380000, 0x00480000, 0x00580000, 0x00600010, 0x027FFFF0]
    assert words(run) == POWER_UP + 200 * update + [ALL_ZERO, ALL_ZERO]
    for transfer in run.transfers("dac1"):
        assert (transfer.mode, transfer.speed_hz, len(transfer.data)) == (1, 16_000_000, 4)
        assert transfer.cs_change != transfer.last
    latches_s = [transfer.time_s for transfer in run.transfers("dac1") if transfer.data[0] == 2]
    assert np.diff(latches_s[1:]) == pytest.approx(250e-6, abs=3e-6)  # the first burst measures its length
    assert not run.transfers("dac2")


@pytest.mark.parametrize(("profile", "ldac", "status"), [("pi5", "GPIO26", "GPIO17"),
                                                         ("beaglebone-black", "P8_14", "P8_15")])
def test_two_dacs_load_first_and_update_on_one_ldac_pulse(tmp_path, profile, ldac, status):
    run = playback(tmp_path, [1.25] * 10, profile=profile, ldac=ldac, status={"52A": status})
    assert run.returncode == 0, run.stderr
    assert words(run, "dac2") == POWER_UP + 200 * [0x000C0000, 0x001C0000] + [ALL_ZERO, ALL_ZERO]
    changes = run.changes(ldac)
    assert [level for _, level in changes] == [True] + 200 * [False, True]
    pulses_s = [time_s for time_s, level in changes if not level]
    for port, n_words in (("dac1", 8), ("dac2", 2)):
        loads_s = [transfer.time_s for transfer in run.transfers(port) if transfer.data[0] == 0]
        assert np.searchsorted(loads_s, pulses_s).tolist() == [n_words * k for k in range(1, 201)]
    (_, low), (rise_s, high), (_, zeroed) = run.changes(status)
    assert (low, high, zeroed) == (False, True, False)
    assert rise_s == pytest.approx(pulses_s[100], abs=10e-6)


def test_with_ldac_grounded_no_output_moves_long_before_the_others(tmp_path):
    times_s = [transfer.time_s for transfer in playback(tmp_path, [1.0] * 4).transfers("dac1")][len(POWER_UP) : -2]
    assert np.diff(np.reshape(times_s, (200, 4))) == pytest.approx(12e-6, abs=1e-6)


def test_two_dacs_without_ldac_are_refused(tmp_path):
    run = playback(tmp_path, [1.0] * 9)
    assert run.returncode == 2 and "LDAC" in run.stderr
    assert not run.transfers("dac1")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGTSTP])
def test_outputs_go_to_zero_after_a_signal(tmp_path, ending):
    def script(board):
        board.set(speed=1)
        board.at(0.1, "signal", ending)

    run = playback(tmp_path, [2.0, -2.0], seconds=30, script=script)
    sent = words(run)
    assert run.returncode == 1 and 700 < len(sent) < 2 * 4000 * 29
    assert levels_after(sent[:100])[:2] == pytest.approx([0.8, -0.8], abs=1e-4)
    assert sent[-1] == ALL_ZERO and levels_after(sent) == [0.0] * 8


def test_a_failing_line_ends_the_run_and_zeroes(tmp_path):
    run = playback(tmp_path, [2.0], ldac="GPIO26", script=lambda board: board.at(0.02, "gpio_fails", 0.001))
    assert run.returncode == 2 and "failed" in run.stderr
    assert len(words(run)) < 100 and words(run)[-1] == ALL_ZERO


def test_a_stall_drops_frames_keeps_time_and_marks_the_run(tmp_path):
    run = playback(tmp_path, [1.0], script=lambda board: board.at(0.02, "stall", 0.003))
    assert run.returncode == 1 and "12 of 200 updates were late" in run.stderr
    latches_s = [transfer.time_s for transfer in run.transfers("dac1") if transfer.data[0] == 2]
    assert len(latches_s) == 190
    assert latches_s[-1] - latches_s[1] == pytest.approx(198 * 250e-6, abs=3e-6)


def test_contacts_are_timed_at_their_first_edge_against_the_samples(tmp_path):
    def script(board):
        for time_s, high in ((0.0200, False), (0.0203, True), (0.0207, False), (0.0400, True), (0.2, False)):
            board.input_at(time_s, "GPIO4", high)

    run = playback(tmp_path, [1.0], "--json", contacts={"Trip": "GPIO4"}, script=script)
    first_s = [transfer.time_s for transfer in run.transfers("dac1") if transfer.data[0] == 2][1] - 250e-6
    assert [(a["contact"], a["closed"], a["reported_s"]) for a in json_lines(run.stdout)] == [
        ("trip", True, pytest.approx(0.02 - first_s, abs=40e-6)),
        ("trip", False, pytest.approx(0.04 - first_s, abs=40e-6)),
    ]


def test_zeroing_alone(tmp_path):
    rig = write_toml(tmp_path / "rig.toml", {"hardware": {"ldac": "GPIO26"}})
    run = FakeBoard(tmp_path, dac1="dac", dac2="dac").caprelay("playback", "--park", "--rig", rig)
    assert (run.returncode, words(run), words(run, "dac2")) == (0, [ALL_ZERO], [ALL_ZERO])


def test_the_chip_model_obeys_the_datasheet_s_examples():
    assert levels_after([0x031C0000]) == [0.0] * 8  # the reference is off
    on = [0x08000001, 0x000C0000]
    assert levels_after(on)[0] == 0.0
    assert levels_after([*on, 0x01F00000])[0] == 0.5
    assert levels_after([*on, 0x027FFFF0])[::7] == [0.5, 32767 / 32768]
    assert levels_after([*on, 0x031C0000])[:2] == [0.0, 0.5]
    assert levels_after([0x06000001, *on])[0] == 0.5
    assert levels_after([*on, 0x02800000, 0x13100000]) == [0.0] * 8  # a spare address, and a prefix bit
    assert levels_after([*on, 0x04000102])[:2] == [0.0, -1.0]
    assert levels_after([*on, 0x01F00000, 0x07000000, 0x08000001]) == [0.0] * 8
