"""A hardware PWM output through sysfs."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.drivers.host import device_error, find_by_address, read_system_file
from caprelay.drivers.profile import Profile

_UDEV_WAIT_S = 2.0


def _write_when_ready(path: Path, value: int) -> None:
    """udev hands a freshly exported channel to our group a moment after it appears."""
    deadline_s = time.monotonic() + _UDEV_WAIT_S
    while True:
        try:
            path.write_text(str(value))
            return
        except (FileNotFoundError, PermissionError):
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.02)


@contextmanager
def square_wave(profile: Profile, rate_hz: float) -> Iterator[None]:
    chip = profile.pwm and find_by_address("/sys/class/pwm", "pwmchip*", profile.pwm.address)
    if not (profile.pwm and chip):
        raise InputError(f"the PWM of the {profile.title} is not enabled, and the AD7606 needs it. "
                         "Run deploy/install --adc ad7606, and reboot.")
    channel, period_ns = chip / f"pwm{profile.pwm.channel}", round(1e9 / rate_hz)
    # The duty cycle may never exceed the period, and nothing else may be written while the period is 0.
    steps = [("period", period_ns), ("duty_cycle", period_ns // 2), ("enable", 1)]
    try:
        if not channel.exists():
            (chip / "export").write_text(str(profile.pwm.channel))
        if read_system_file(channel / "duty_cycle") not in ("", "0"):
            steps.insert(0, ("duty_cycle", 0))
        for name, value in steps:
            _write_when_ready(channel / name, value)
    except OSError as error:
        raise device_error(error.filename or channel, error) from None
    try:
        yield
    finally:
        with suppress(OSError):
            (channel / "enable").write_text("0")
