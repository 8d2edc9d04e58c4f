"""What `caprelay doctor` looks at. Each finding that is not good comes with its remedy."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from caprelay.common.errors import InputError
from caprelay.drivers.adc_loop import AdcLoop
from caprelay.drivers.board import Board
from caprelay.drivers.host import device_error, read_system_file, system_path

_RATE_TOLERANCE_PU = 0.004  # above what jitter does to the measured rate


class Finding(NamedTuple):
    check: str
    result: Literal["ok", "warning", "failed"]
    found: str
    remedy: str = ""

    def as_dict(self) -> dict[str, str]:
        return {"check": self.check, "result": self.result, "found": self.found, "mend": self.remedy}


def advice(check: str, good: bool, found: str, remedy: str) -> Finding:
    return Finding(check, "ok", found) if good else Finding(check, "warning", found, remedy)


def refusal(check: str, error: InputError | str) -> Finding:
    """Our messages end with their remedy, after the first sentence."""
    found, _, remedy = str(error).partition(". ")
    return Finding(check, "failed", found, remedy)


def _cpus(text: str) -> set[int]:
    spans = (span.partition("-") for span in text.split(",") if span)
    return {cpu for first, _, last in spans for cpu in range(int(first), int(last or first) + 1)}


def check_system(board: Board, cpu: int | None) -> Iterator[Finding]:
    model = read_system_file("/proc/device-tree/model")
    yield advice("board", not board.profile.models or model.startswith(board.profile.models),
                 f"{model or 'an unknown machine'}, with the profile of a {board.profile.title}",
                 "Correct [board] profile, or remove it.")
    release = read_system_file("/proc/sys/kernel/osrelease")
    is_realtime = "PREEMPT_RT" in read_system_file("/proc/sys/kernel/version")
    yield advice("kernel", is_realtime, f"Linux {release}, {'with' if is_realtime else 'without'} PREEMPT_RT",
                 "Install a real-time kernel (docs/install.md); others lose samples under load.")
    if cpu is not None:
        isolated = cpu in _cpus(read_system_file("/sys/devices/system/cpu/isolated"))
        yield advice("cpu", isolated, f"CPU {cpu} is {'kept for the loop' if isolated else 'shared'}",
                     f"Add isolcpus={cpu} to the kernel's command line (deploy/install does), and reboot.")
    if governor := read_system_file(f"/sys/devices/system/cpu/cpu{cpu or 0}/cpufreq/scaling_governor"):
        yield advice("governor", governor == "performance", governor, "sudo systemctl start caprelay-tune")
    if board.profile.persistence and (persists := read_system_file(board.profile.persistence)):
        yield advice("crash state", persists == "N", f"outputs {'let go' if persists == 'N' else 'stay driven'} "
                     "if the relay dies", "Put dtparam=strict_gpiod in config.txt (deploy/install does), and reboot.")
    if state := read_system_file("/sys/class/watchdog/watchdog0/state"):
        yield advice("watchdog", state == "active", f"the hardware watchdog is {state}",
                     "Run deploy/install, and reboot.")
    yield from check_overlay()


def check_overlay() -> Iterator[Finding]:
    """A BeagleBone's overlay is compiled for one kind of kernel, and a later kernel may be of the other."""
    pinmux = system_path("/proc/device-tree" + read_system_file("/proc/device-tree/__symbols__/am33xx_pinmux"))
    try:
        wanted = 1 + int.from_bytes((pinmux / "#pinctrl-cells").read_bytes())
        given = len((pinmux / "caprelay-convst-pin/pinctrl-single,pins").read_bytes()) // 4  # it has one pad
    except OSError:
        return
    found = f"it has {given} cells a pad, and this kernel reads {wanted}"
    yield (Finding("overlay", "ok", found) if given == wanted
           else Finding("overlay", "failed", found, "Run deploy/install again, and reboot."))


def _usable(path: Path) -> Path:
    if not os.access(path, os.R_OK | os.W_OK):
        number = errno.EACCES if path.exists() else errno.ENOENT
        raise device_error(path, OSError(number, os.strerror(number)))
    return path


def check_devices(board: Board, n_adc_chips: int) -> Iterator[Finding]:
    wanted = [(f"gpio {name}", board.chip_path, name) for name in board.profile.chips]
    wanted += [(f"spi adc{chip}", board.spi_path, f"adc{chip}") for chip in range(1, n_adc_chips + 1)]
    for check, find, name in wanted:
        try:
            yield Finding(check, "ok", str(_usable(find(name))))
        except InputError as error:
            yield refusal(check, error)


def _loss(loop: AdcLoop) -> Finding:
    health, alarm_pu = loop.health(), loop.loss_alarm_pu
    faults = {name: count for name, count in health["faults"].items() if count}
    found = ", ".join([f"{health['lost']} of {health['samples']} samples lost",
                       *(f"{count} x {name.replace('_', ' ')}" for name, count in faults.items())])
    if not health["lost"]:
        return Finding("loss", "ok", found)
    remedy = loop.cause(max(faults, key=faults.__getitem__, default="late_read"))
    return Finding("loss", "failed" if health["lost"] > alarm_pu * health["samples"] else "warning", found,
                   f"{remedy[0].upper()}{remedy[1:]}.")


def check_acquisition(loop: AdcLoop, duration_s: float) -> Iterator[Finding]:
    """Runs the loop, without a core or contacts."""
    adc = loop.adc
    try:
        loop.capture(duration_s)
    except InputError as error:
        yield refusal("adc", error)
        return
    health, period_us = loop.health(), 1e6 * loop.deadline_s
    yield Finding("adc", "ok", loop.identity)
    for warning in health["warnings"]:
        yield refusal("real time", warning)._replace(result="warning")
    if not health["warnings"]:
        yield Finding("real time", "ok", f"priority {loop.priority}, memory locked")
    if threads := loop.interrupt_priorities:
        yield advice("interrupts", min(threads.values()) > loop.priority,
                     ", ".join(f"{name} at priority {priority}" for name, priority in sorted(threads.items())),
                     "They must be above the loop, as they are in the service. Run deploy/install, and use sudo.")
    yield _loss(loop)
    wake, work = health["latency_us"], health["work_us"]
    if not work["worst"]:
        return
    yield advice("rate", abs(health["rate_hz"] / adc.rate_hz - 1) < _RATE_TOLERANCE_PU,
                 f"{health['rate_hz']:g} samples a second",
                 "Check the clock source." if adc.chip == "sound" else "Check clock_hz against the ADC's oscillator.")
    yield advice("latency", wake["worst"] + work["mean"] < period_us,
                 f"wakes in {wake['mean']:.0f} us (worst {wake['worst']:.0f}) and reads in {work['mean']:.0f} us "
                 f"(worst {work['worst']:.0f}), of {period_us:.0f} us",
                 "Correct the warnings above, stop other work, or lower rate_hz.")
    clipped = [name for name, count in health["clipped"].items() if count]
    yield advice("range", not clipped, f"{', '.join(clipped) or 'no input'} clipped",
                 "Lower the gain, or check the wiring.")
