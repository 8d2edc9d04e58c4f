"""A board on virtual time, under the unmodified drivers and the real spidev and gpiod packages.

    board = FakeBoard(tmp_path, "pi4", adc1="ads131m08", dac1="dac")
    board.play(volts, rate_hz)                  # at the ADC's pins; it repeats
    board.at(1.2, "stall", 0.003)               # the happenings are in shim/world.c
    board.input_at(0.5, "in1", False)
    board.set(end_s=2, end_signal=signal.SIGINT)  # the options are in shim/board.h
    run = board.caprelay("meter", bank)         # or board.python(script, *arguments)
    run.changes("out1"), run.transfers("dac1"), run.stdout, run.returncode
"""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from caprelay.drivers.profile import load_profile

SHIM = Path(__file__).with_name("shim")
SMOOTH_HZ = 12_000  # the models filter the rows themselves, which needs them this close


def build_shim(library, compiler="cc"):
    flags = ["-O2", "-Wall", "-Wextra", "-Wno-maybe-uninitialized", "-U_FORTIFY_SOURCE", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, "-o", library, *sorted(SHIM.glob("*.c")), "-ldl", "-lm"], check=True)
    return library


@functools.cache
def _native_shim():
    folder = tempfile.mkdtemp(prefix="fake-board-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return build_shim(Path(folder, "shim.so"))


class Transfer(NamedTuple):
    time_s: float  # of its last clock
    mode: int
    speed_hz: int
    cs_change: bool
    last: bool  # of its ioctl
    data: bytes


class Run:
    """A finished process, and what the board saw of it. Times are virtual."""

    def __init__(self, board, process):
        self.returncode, self.stdout, self.stderr = process.returncode, process.stdout, process.stderr
        self._board = board
        self._log = [line.split() for line in (board.root / "log").read_text().splitlines()]
        self.violations = [" ".join(words) for _, words in self.entries("violation")]

    def entries(self, kind):
        return [(float(words[0]), words[2:]) for words in self._log if words[1] == kind]

    def changes(self, pin):
        """(time_s, level) of an output, from the level that it was requested with."""
        place = [str(number) for number in self._board.place(pin)]
        return [(time_s, words[2] == "1") for time_s, words in self.entries("line") if words[:2] == place]

    def transfers(self, port):
        device = self._board.devices[port]
        return [Transfer(time_s, int(w[1]), int(w[2]), w[3] == "1", w[4] == "1", bytes.fromhex(w[5]))
                for time_s, w in self.entries("spi") if w[0] == device]


class FakeBoard:
    """`ports` say what is on each SPI port of the profile: "ads131m08", "ad7606" or "dac"."""

    def __init__(self, folder, profile="pi4", **ports):
        self.root, self.profile = Path(folder, "root").resolve(), load_profile(profile)
        self.target = None  # (its python, its shim) for a board under emulation
        self.devices, self._options, self._parts, self._happenings = {}, {}, [], []
        self.write("/proc/device-tree/model", f"{self.profile.models[0]} Model B Rev 1.4\0")
        # Chip 0 is not the header's, and the others are in reverse, so nothing can rely on their numbers.
        self._chips = ["other", *reversed(self.profile.chips)]
        for number, name in enumerate(self._chips):
            chip = self.profile.chips.get(name)
            self._device("/sys/bus/gpio/devices", f"gpiochip{number}", chip and chip.address)
            self._parts.append(f"chip gpiochip{number} {chip.label if chip and chip.label else f'gpio-{number}'}")
        for number, (name, kind) in enumerate(ports.items()):
            port = self.profile.spi[name]
            self.devices[name] = port.device or f"spidev{number + 2}.{port.chip_select}"
            self._device("/sys/class/spidev", self.devices[name], port.address)
            self._parts.append(f"spi {self.devices[name]} {kind}")
        if "ad7606" in ports.values():
            self.pwm = self._device("/sys/class/pwm", "pwmchip2", self.profile.pwm.address) / "pwm0"
            self._parts.append(f"pwm {self.pwm}")
        for role in ("ready", "reset"):
            self.set(**dict(zip((f"{role}_chip", f"{role}_line"), self.place(role), strict=True)))

    def write(self, path, text):
        file = self.root / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        return file

    def _device(self, folder, name, address):
        self.write(f"/dev/{name}", "")
        device = self.write(f"/sys/devices/platform/{address or 'soc'}.device/{name}/uevent", "").parent
        link = self.root / folder.lstrip("/") / name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(device)
        return link

    def place(self, pin):
        found = self.profile.pin(pin)
        return self._chips.index(found.chip), found.line

    def set(self, **options):
        self._options |= options

    def at(self, time_s, what, *numbers):
        self._happenings.append((time_s, what, *(float(number) for number in numbers)))

    def input_at(self, time_s, pin, high):
        self.at(time_s, "input", *self.place(pin), high)

    def play(self, volts, rate_hz):
        """Column k goes to input k + 1."""
        if rate_hz < SMOOTH_HZ:
            from scipy.signal import resample_poly

            factor = int(np.ceil(SMOOTH_HZ / rate_hz))
            volts, rate_hz = resample_poly(volts, factor, 1, window=("kaiser", 12)), rate_hz * factor
        rows = np.zeros((len(volts), 16))
        rows[:, : volts.shape[1]] = volts
        rows.tofile(self.root / "signal")
        self.set(signal_hz=rate_hz, signal_channels=rows.shape[1])

    def environment(self):
        """Writes the script. A process started with this environment runs on the board."""
        lines = [*(f"set {name} {float(value)!r}" for name, value in self._options.items()), *self._parts,
                 *("at " + " ".join(map(str, happening)) for happening in sorted(self._happenings, key=lambda h: h[0]))]
        self.write("/script", "\n".join(lines) + "\n")
        preload = {"TARGET_PRELOAD": str(self.target[1])} if self.target else {"LD_PRELOAD": str(_native_shim())}
        return {**os.environ, **preload, "CAPRELAY_ROOT": str(self.root), "OPENBLAS_NUM_THREADS": "1"}

    def python(self, *arguments, stdin="", allow_violations=False):
        python = self.target[0] if self.target else sys.executable
        process = subprocess.run([python, *map(str, arguments)], env=self.environment(), input=stdin,
                                 capture_output=True, text=True, timeout=600, check=False)
        run = Run(self, process)
        assert allow_violations or not run.violations
        assert "Traceback" not in run.stderr, run.stderr
        return run

    def caprelay(self, *arguments, **options):
        return self.python("-m", "caprelay", *arguments, **options)
