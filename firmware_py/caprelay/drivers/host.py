"""Where the kernel's files are, and why one of them cannot be used."""

from __future__ import annotations

import errno
import importlib
import os
from pathlib import Path
from types import ModuleType

from caprelay.common.errors import InputError


def system_path(path: str) -> Path:
    """A path under /dev, /sys or /proc. CAPRELAY_ROOT moves them, as a container's mounts or a test do."""
    return Path(os.environ.get("CAPRELAY_ROOT") or "/", path.lstrip("/"))


def read_system_file(path: str | Path) -> str:
    """Its text without padding, or "" where this kernel lacks it."""
    try:
        return (system_path(path) if isinstance(path, str) else path).read_text(errors="replace").strip("\0\n ")
    except OSError:
        return ""


def find_by_address(folder: str, pattern: str, address: str) -> Path | None:
    """The entry of a sysfs folder whose device sits at a bus address, whatever its number."""
    for entry in sorted(system_path(folder).glob(pattern)):
        if any(part.partition(".")[0] == address for part in entry.resolve().parts):
            return entry
    return None


def board_package(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"the {name.partition('.')[0]} package is missing or too old. "
                         "In caprelay's checkout, run: pip install '.[board]'") from None


def device_error(device: object, error: OSError) -> InputError:
    remedies = {
        errno.ENOENT: "Enable the board's overlay (deploy/install does), and reboot.",
        errno.EACCES: "Use sudo, or join the groups: sudo usermod -aG gpio,spi $USER, and log in again.",
        errno.EBUSY: "If the relay is running, stop it first: sudo systemctl stop caprelay. "
                     "Otherwise `gpioinfo` shows who holds the line.",
    }
    remedies[errno.EPERM] = remedies[errno.EACCES]
    remedy = remedies.get(error.errno or 0, "Check the board's profile and overlay.")
    return InputError(f"{device}: {error.strerror or error}. {remedy}")
