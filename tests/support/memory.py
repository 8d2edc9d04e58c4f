"""A process's memory, as the kernel counts it."""

from pathlib import Path


def megabytes(pid, field="VmRSS"):
    """Resident now, or with "VmHWM" at its peak."""
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6
