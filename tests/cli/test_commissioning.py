"""doctor, meter, calibrate, contacts and run, as processes on a modelled board."""

import json
import os
import signal

import numpy as np
import pytest

from support.banks import located
from support.board_files import VT_PER_V, board_with, example_file, polar
from support.commands import json_lines
from support.simulate import samples, simulate

BALANCED = [polar(66.4, 0), polar(66.4, -120), polar(66.4, 120), 0]
AD7606 = ('adc = "ads131m08"', 'adc = "ad7606"')


def checks(run):
    return {check["check"]: check for check in json.loads(run.stdout)["checks"]}


def test_doctor_passes_a_tuned_board(tmp_path):
    board = board_with(tmp_path, BALANCED)
    board.write("/proc/sys/kernel/version", "#1 SMP PREEMPT_RT Debian")
    board.write("/sys/devices/system/cpu/isolated", "2-3\n")
    board.write("/sys/module/pinctrl_bcm2835/parameters/persist_gpio_outputs", "N\n")
    run = board.caprelay("doctor", example_file(tmp_path), "--json")
    found = checks(run)
    assert run.returncode == 0
    assert {name for name, check in found.items() if check["result"] != "ok"} - {"real time"} == {"calibration"}
    assert found["latency"]["found"].startswith("wakes in 25 us (worst 30) and reads in 41 us")
    assert "trip disarmed" in found["contacts"]["found"]
    assert run.changes("out1") == run.changes("heartbeat") == [(0, False)]
    assert [words for _, words in run.entries("tuned")][-2:] == [["cpu", "3"], ["priority", "80"]]


def test_doctor_gives_the_remedy_for_an_untuned_board_that_loses_samples(tmp_path):
    board = board_with(tmp_path, BALANCED)
    board.write("/sys/devices/system/cpu/cpu3/cpufreq/scaling_governor", "ondemand\n")
    board.write("/sys/module/pinctrl_bcm2835/parameters/persist_gpio_outputs", "Y\n")
    board.set(allow_realtime=0, stall_share=0.02, stall_s=0.002)
    run = board.caprelay("doctor", example_file(tmp_path))
    assert run.returncode == 1
    for words in ("without PREEMPT_RT", "isolcpus=3", "ondemand", "strict_gpiod", "priority 80 is refused",
                  "memory cannot be locked", "failed   loss", "x fifo overflow", "wakes too late", "warning  latency"):
        assert words in run.stdout


@pytest.mark.parametrize(("spoil", "check", "words"), [
    (lambda board: board.set(chip_id=0x2402), "adc", "another chip"),
    (lambda board: board.at(0, "dead_bus", 10, 1), "adc", "Check its power"),
    (lambda board: board.set(ready_line=2), "loss", "DRDY"),
    (lambda board: (board.root / "dev/spidev0.0").unlink(), "spi adc1", "overlay"),
], ids=["wrong-chip", "dead-bus", "no-drdy", "no-spidev"])
def test_doctor_names_what_is_wrong_with_the_adc(tmp_path, spoil, check, words):
    board = board_with(tmp_path, BALANCED)
    spoil(board)
    run = board.caprelay("doctor", example_file(tmp_path), "--json", "--seconds", 0.2)
    assert (run.returncode, checks(run)[check]["result"]) == (1, "failed")
    assert words in checks(run)[check]["mend"]


def interrupt_thread(name, priority):
    return f"7 ({name}) S{' 0' * 36} {priority} 1 0"


@pytest.mark.parametrize("installed", [False, True])
def test_doctor_measures_the_loop_as_the_service_tunes_it(tmp_path, installed):
    if installed and os.geteuid():
        pytest.skip("only root may tune the kernel's threads")
    board = board_with(tmp_path, BALANCED, profile="beaglebone-black")
    board.write("/proc/7/stat", interrupt_thread("irq/61-caprelay", 90))
    board.write("/proc/8/stat", interrupt_thread("irq/40-mmc0", 50))
    bank = board.write("/proc/9/stat", interrupt_thread("irq/145-4804c00", 50))
    if installed:
        board.write("/opt/caprelay/tune", f"#!/bin/sh\nsed -i 's/ 50 / 90 /' '{bank}'\n").chmod(0o755)
    found = checks(board.caprelay("doctor", example_file(tmp_path), "--json", "--seconds", 0.1))["interrupts"]
    assert found["result"] == ("ok" if installed else "warning")
    assert found["found"] == f"irq/145-4804c00 at priority {90 if installed else 50}, irq/61-caprelay at priority 90"


def test_doctor_finds_an_overlay_that_was_compiled_for_another_kernel(tmp_path):
    board = board_with(tmp_path, BALANCED, profile="beaglebone-black")
    board.write("/proc/device-tree/__symbols__/am33xx_pinmux", "/ocp/pinmux@800\0")
    board.write("/proc/device-tree/ocp/pinmux@800/#pinctrl-cells", "\0\0\0\1")
    board.write("/proc/device-tree/ocp/pinmux@800/caprelay-convst-pin/pinctrl-single,pins", "\0" * 12)
    found = checks(board.caprelay("doctor", example_file(tmp_path), "--json", "--seconds", 0.1))["overlay"]
    assert (found["result"], found["found"]) == ("failed", "it has 3 cells a pad, and this kernel reads 2")


def test_the_spidev_that_raspberry_pi_os_ships_is_named_as_too_old(tmp_path):
    (tmp_path / "spidev.py").write_text("class SpiDev:\n    def open(self, bus, device): ...\n")  # as 3.6 has it
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import caprelay.__main__"
    run = board_with(tmp_path, BALANCED).python("-c", script, "doctor", example_file(tmp_path), "--json")
    assert "spidev>=3.8" in checks(run)["adc"]["mend"]


def test_a_second_process_leaves_the_running_relay_s_adc_alone(tmp_path):
    board = board_with(tmp_path, BALANCED)
    board.set(busy_line=board.place("ready")[1])
    run = board.caprelay("meter", example_file(tmp_path))
    assert run.returncode == 2
    assert "systemctl stop caprelay" in run.stderr
    assert not run.entries("line")


def test_meter_shows_phasors_through_an_ad7606_and_turns_its_pwm_off(tmp_path):
    board = board_with(tmp_path, BALANCED, 59.87, "pi5", "ad7606")
    board.pwm.mkdir()
    for name, value in {"period": 1_000_000, "duty_cycle": 500_000, "enable": 1}.items():  # left by another program
        (board.pwm / name).write_text(str(value))
    board.input_at(0, "in1", False)
    run = board.caprelay("meter", example_file(tmp_path, AD7606), "--once", "--json")
    reading = json.loads(run.stdout)
    assert reading["frequency_hz"] == pytest.approx(59.87, abs=0.004)
    assert reading["channels"]["VB"].pop("unit") == "V"
    assert reading["channels"]["VB"] == pytest.approx(
        {"input": 2, "primary": 79_680, "secondary": 66.4, "angle_deg": -120, "peak_pu": 0.2003}, rel=1e-3)
    assert reading["channels"]["VN"]["angle_deg"] is None
    assert reading["status"] == {"52A": True}
    assert [(board.pwm / name).read_text() for name in ("period", "enable")] == ["250000", "0"]
    assert not run.changes("heartbeat")


def test_calibration_in_two_groups_removes_errors_of_gain_and_angle(tmp_path):
    errors = np.array([polar(1.02, 0.3), polar(0.97, -0.9), polar(1.0, 1.5), polar(1.01, -2)])
    board, bank = board_with(tmp_path, errors * [*BALANCED[:3], 10]), example_file(tmp_path)
    first = board.caprelay("calibrate", bank, "VA=66.4", "vb = 66.4 V @ -120°", "--json")
    assert json.loads(first.stdout)["channels"]["VB"]["angle_deg"] == pytest.approx(1.2, abs=0.002)
    assert board.caprelay("calibrate", bank, "VB=66.4@-120", "VC=66.4@120", "VN=10").returncode == 0
    board.set(crc_error_share=0.01)
    run = board.caprelay("meter", bank, "--once", "--json")
    channels = json.loads(run.stdout)["channels"].values()
    assert [channel["secondary"] for channel in channels] == pytest.approx([66.4, 66.4, 66.4, 10], rel=5e-5)
    assert [channel["angle_deg"] for channel in channels] == pytest.approx([0, -120, 120, 0], abs=0.005)


def test_a_refused_calibration_stores_nothing(tmp_path):
    run = board_with(tmp_path, BALANCED).caprelay("calibrate", example_file(tmp_path), "VA=66.4", "VB=66.4@120")
    assert run.returncode == 1
    assert "VB is 120.0° from" in run.stderr
    assert not (tmp_path / "calibration.toml").exists()


def test_the_contact_test_takes_each_harmless_contact_in_turn(tmp_path):
    run = board_with(tmp_path, BALANCED).caprelay("contacts", example_file(tmp_path), "--seconds", 0.2, "--json")
    assert [line["contact"] for line in json_lines(run.stdout)] == ["healthy", "alarm", "lamp_a", "lamp_b", "lamp_c"]
    times_s = [time_s for pin in ("out3", "out4", "out5", "out6") for time_s, _ in run.changes(pin)[1:]]
    assert np.diff(times_s) == pytest.approx([0.2, 0.25, 0.2, 0.25, 0.2, 0.25, 0.2], abs=0.01)
    assert run.changes("out1") == [(0, False)]


def test_a_contact_test_that_is_ended_releases_the_trip(tmp_path):
    board = board_with(tmp_path, BALANCED)
    board.at(1.5, "signal", signal.SIGTERM)
    run = board.caprelay("contacts", example_file(tmp_path), "Trip", "--operate-plant")
    (_, _), (on_s, _), (off_s, level) = run.changes("out1")
    assert (on_s, off_s, level) == (pytest.approx(1.0, abs=0.03), pytest.approx(1.53, abs=0.04), False)
    assert run.changes("heartbeat")[-1][1] is False


def test_the_service_runs_the_example_and_releases_its_contacts_when_stopped(tmp_path):
    bank, board = example_file(tmp_path, ("armed = false", "armed = true")), board_with(tmp_path, BALANCED)
    primary = simulate(bank, "B@1.1 B*11@1.4", rate_hz=12_000, seconds=2.1)
    columns = [[channel.id for channel in primary.layout.analog].index(name) for name in ("VA", "VB", "VC", "VN")]
    board.play(samples(primary).analog[:, columns] / [1200, 1200, 1200, 300] / VT_PER_V, 12_000)
    board.input_at(0, "in1", False)
    board.set(end_s=2, end_signal=signal.SIGTERM)
    run = board.caprelay("run", bank, "--state", tmp_path / "state", "--json")
    assert run.returncode == 0, run.stderr
    assert located(json_lines(run.stdout)) == [("B", 1), ("B", 11)]
    for pin in ("out1", "out3", "out5"):
        assert [level for _, level in run.changes(pin)] == [False, True, False]
