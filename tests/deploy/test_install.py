"""The installer, the tuning and the units, under a scratch root. `make install-check` adds the package."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from caprelay.service.assembly.board import board_loop
from caprelay.settings.file import load_settings
from support.device_tree import pads, write_base_tree
from support.scratch_root import CHECKOUT, install, scratch_root

DEPLOY = CHECKOUT / "deploy"


def contents(root):
    return {str(path.relative_to(root)): os.readlink(path) if path.is_symlink() else path.read_bytes()
            for path in root.rglob("*") if path.is_symlink() or path.is_file()}


def test_the_copy_that_pip_gets_holds_the_labs_exercises(tmp_path):
    root = scratch_root(tmp_path / "card", "pi4")
    pip = root / "opt/caprelay/venv/bin/pip"
    pip.parent.mkdir(parents=True)
    pip.write_text(f'#!/bin/sh\nls "{root}/opt/caprelay/source/firmware_py/caprelay/lab/pages/"\nexit 1\n')
    pip.chmod(0o755)
    assert set(os.listdir(CHECKOUT / "docs/exercises")) <= set(install(root).stdout.split())


@pytest.mark.parametrize(("board", "adc", "overlays"), [
    ("pi4", "ads131m08", ["caprelay-pi"]),
    ("pi5", "ad7606", ["caprelay-pi", "caprelay-pi-pwm"]),
    ("beaglebone-black", "ad7606", ["caprelay-beaglebone"]),
])
def test_it_can_run_twice_and_be_undone(tmp_path, monkeypatch, board, adc, overlays):
    root = scratch_root(tmp_path / "a root", board)
    before = contents(root)
    assert install(root, "--no-package", f"--adc={adc.upper()}", *["--station-bus"] * (board == "pi5")).returncode == 0
    once = contents(root)
    boot_text = (once.get("boot/firmware/config.txt") or once["boot/uEnv.txt"]).decode()
    assert sorted(Path(name).stem for name in once if name.endswith(".dtbo")) == overlays
    assert all(name in boot_text for name in overlays)
    assert ("etc/systemd/system/caprelay.service.d/station-bus.conf" in once) == (board == "pi5")
    assert b"caprelay:" in once["etc/passwd"]
    assert "etc/systemd/system/multi-user.target.wants/caprelay.service" in once
    monkeypatch.setenv("CAPRELAY_ROOT", str(root))
    loop = board_loop(load_settings(root / "etc/caprelay/relay.example.toml"))
    assert loop.adc.chip == adc
    assert [contact.name for contact in loop.contacts if contact.held] == ["trip"]

    kept = {"etc/caprelay/relay.toml": b"mine", "etc/caprelay/environment": b"mine too"}
    for name, data in kept.items():
        (root / name).write_bytes(data)
    assert install(root, "--no-package").returncode == 0
    assert contents(root) == once | kept

    for _ in range(2):
        assert install(root, "--uninstall").returncode == 0
        accounts = ("etc/passwd", "etc/group", "etc/shadow", "etc/gshadow", "etc/.pwd.lock")
        assert {name: data for name, data in contents(root).items() if name not in accounts} == before | kept


def test_a_pi_gets_its_own_cpu_and_lets_go_of_outputs(tmp_path):
    root = scratch_root(tmp_path, "pi4")
    install(root, "--no-package")
    assert (root / "boot/firmware/cmdline.txt").read_text() == "isolcpus=3 console=tty1 rootwait\n"
    assert "\n[all]\ndtparam=strict_gpiod\n" in (root / "boot/firmware/config.txt").read_text()


@pytest.mark.parametrize(("running", "next_boot", "options", "cells"), [
    (1, None, [], 1), (2, None, [], 2), (1, 2, [], 2), (2, 1, [], 1), (2, 2, ["--pinctrl-cells=1"], 1)])
def test_a_beaglebone_s_pads_are_right_in_either_kind_of_tree(tmp_path, running, next_boot, options, cells):
    root = scratch_root(tmp_path / "root", "beaglebone-black", running, next_boot)
    assert install(root, "--no-package", *options).returncode == 0
    subprocess.run(["fdtoverlay", "-i", write_base_tree(tmp_path / "base.dtb", cells), "-o", tmp_path / "merged.dtb",
                    root / "lib/firmware/caprelay-beaglebone.dtbo"], check=True)
    spi0 = {0x150: 0x30, 0x154: 0x30, 0x158: 0x10, 0x15C: 0x10}
    pulled_up = dict.fromkeys([0x44, 0x90, 0x94, 0x98, 0x9C], 0x37)
    pulled_down = dict.fromkeys([*range(0x20, 0x44, 4), 0x4C, 0x8C], 0x27)  # the eMMC's data pads are 0 to 0x1C
    assert pads(tmp_path / "merged.dtb") == spi0 | pulled_up | pulled_down | {0x48: 0x06}


def test_a_beaglebone_whose_tree_cannot_be_read_is_not_guessed_at(tmp_path):
    root = scratch_root(tmp_path, "beaglebone-black")
    shutil.rmtree(root / "proc/device-tree/__symbols__")
    before, result = contents(root), install(root, "--no-package")
    assert (result.returncode, contents(root)) == (2, before)
    assert "--pinctrl-cells 1" in result.stderr


def test_what_the_owner_has_set_is_left_alone(tmp_path):
    pi, beaglebone = scratch_root(tmp_path / "pi", "pi4"), scratch_root(tmp_path / "bone", "beaglebone-black")
    (pi / "boot/firmware/cmdline.txt").write_text("isolcpus=3 rootwait\n")
    (beaglebone / "boot/uEnv.txt").write_bytes(b"uboot_overlay_addr4=mine.dtbo\r\n#uboot_overlay_addr5=")
    install(pi, "--no-package")
    install(pi, "--uninstall")
    install(beaglebone, "--no-package")
    assert (pi / "boot/firmware/cmdline.txt").read_text() == "isolcpus=3 rootwait\n"
    lines = (beaglebone / "boot/uEnv.txt").read_text().splitlines()
    assert lines[:3] == ["uboot_overlay_addr4=mine.dtbo", "#uboot_overlay_addr5=", "# caprelay begin"]
    assert "uboot_overlay_addr5=/lib/firmware/caprelay-beaglebone.dtbo" in lines


@pytest.mark.parametrize(("options", "config", "words"), [
    (["--adc", "mcp3008"], "", "ads131m08 or ad7606"),
    (["--board", "pi3"], "", "--board pi4"),
    (["--board", "beaglebone-black"], "", "uEnv.txt is missing"),
    (["--wheel", "absent.whl"], "", "no wheel"),
    (["--adc"], "", "needs a value"),
    (["--force"], "", "--help"),
    ([], "# caprelay begin\ndtparam=mine\n", "no '# caprelay end'"),
    (["--uninstall"], "# caprelay begin\ndtparam=mine\n", "no '# caprelay end'"),
])
def test_a_refusal_changes_nothing(tmp_path, options, config, words):
    root = scratch_root(tmp_path, "pi4")
    (root / "boot/firmware/config.txt").write_text(config)
    before, result = contents(root), install(root, "--no-package", *options)
    assert result.returncode == 2
    assert words in result.stderr
    assert contents(root) == before


def test_systemd_accepts_the_units_and_finds_the_relay_confined(tmp_path):
    root = scratch_root(tmp_path, "pi4")
    install(root, "--no-package", "--station-bus")
    (root / "opt/caprelay/venv/bin").mkdir(parents=True)
    shutil.copy(DEPLOY / "tune", root / "opt/caprelay/venv/bin/caprelay")  # any program will do
    for name in ("sysinit", "basic", "multi-user", "shutdown"):
        (root / f"etc/systemd/system/{name}.target").write_text("[Unit]\nDefaultDependencies=no\n")
    verify = subprocess.run(["systemd-analyze", "verify", f"--root={root}", "caprelay.service",
                             "caprelay-tune.service"], capture_output=True, text=True, check=False)
    assert (verify.returncode, verify.stderr) == (0, "")
    subprocess.run(["systemd-analyze", "security", "--offline=yes", "--threshold=30", f"--root={root}",
                    "caprelay.service"], capture_output=True, check=True)


def test_tuning_reaches_the_governors_and_only_the_adc_s_threads(tmp_path):
    settings = {"sys/devices/system/cpu/cpu3/cpufreq/scaling_governor": "performance\n",
                "sys/devices/system/cpu/cpu0/cpuidle/state1/disable": "1\n",
                "sys/devices/system/cpu/cpu0/cpuidle/state0/disable": ""}
    threads = {11: "irq/185-caprela", 12: "irq/38-fe204000", 13: "spi0", 14: "irq/40-mmc0", 15: "caprelay",
               16: "irq/45-4804c000", 17: "irq/145-4804c00", 18: "irq/45-4804c000.gpio", 19: "irq/41-48060000"}
    files = dict.fromkeys(settings, "") | {f"proc/{pid}/comm": f"{name}\n" for pid, name in threads.items()}
    for name, text in (files | {"bin/chrt": '#!/bin/sh\necho "$@"\n'}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "bin/chrt").chmod(0o755)  # the process ids are made up, so the real one must not run
    result = subprocess.run([DEPLOY / "tune"], capture_output=True, text=True, check=True,
                            env={"CAPRELAY_ROOT": str(tmp_path), "PATH": f"{tmp_path}/bin:/usr/bin:/bin"})
    assert result.stdout.splitlines() == [f"--fifo --pid 90 {pid}" for pid in (11, 12, 13, 16, 17, 18)]
    assert {name: (tmp_path / name).read_text() for name in settings} == settings


def test_the_scripts_pass_shellcheck():
    subprocess.run(["shellcheck", DEPLOY / "install", DEPLOY / "tune", CHECKOUT / "mk/cross-build"], check=True)
