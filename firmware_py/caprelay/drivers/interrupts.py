"""The kernel's threads that bring the ADC's edge to the loop."""

from __future__ import annotations

import os
import re
import subprocess
from contextlib import suppress

from caprelay.drivers.host import read_system_file, system_path

_TUNE = "/opt/caprelay/tune"
_RT_PRIORITY = 37  # field 40 of /proc/PID/stat, counted from the one after the name
_SHORTEST_NAME = 5  # the kernel cuts a thread's name at 15 characters


def tune() -> None:
    """Run the installed tuning, as the service does once the kernel has made the edge's thread."""
    script = system_path(_TUNE)
    if os.geteuid() == 0 and script.exists():
        with suppress(OSError):
            subprocess.run([script], stdin=subprocess.DEVNULL, capture_output=True, check=False)


def thread_priorities(owners: list[str]) -> dict[str, int]:
    """The real-time priority of each interrupt thread whose name starts as one of `owners` does."""
    priorities = {}
    for path in system_path("/proc").glob("[0-9]*/stat"):
        match = re.fullmatch(r"\d+ \((irq/\d+-(.*))\) (.*)", read_system_file(path))
        if match and any(match[2][:_SHORTEST_NAME] == owner[:_SHORTEST_NAME] for owner in owners):
            priorities[match[1]] = int(match[3].split()[_RT_PRIORITY])
    return priorities
