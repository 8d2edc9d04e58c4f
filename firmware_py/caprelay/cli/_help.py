"""The list of commands in `caprelay --help`, made without importing any of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

OTHER = "Other commands"
GROUPS = {
    "Learn": ("demo", "lab", "simulate", "compare"),
    "Describe a bank": ("init", "check", "settings", "balance"),
    "Study records": ("inspect", "view", "convert", "replay", "report", "history", "phasors", "locate-line"),
    "Test a relay": ("bench", "playback", "loopback"),
    "Commission a board": ("doctor", "meter", "calibrate", "contacts", "points", "icd"),
    "Run the relay": ("run", "status", "events", "trend", "watch", "reset", "repaired", "null-unbalance", "reload"),
}


def summary(name: str) -> str:
    """The first paragraph of the command's own help."""
    source = Path(__file__).with_name(f"{name.replace('-', '_')}.py").read_text("utf-8")
    found = re.search(r'\ndef command\(.*?:\n +"""(.*?)(?:\n\n|""")', source, re.DOTALL)
    return " ".join(found[1].split()) if found else ""


def grouped(names: Sequence[str]) -> dict[str, list[str]]:
    groups = {title: [name for name in members if name in names] for title, members in GROUPS.items()}
    groups[OTHER] = [name for name in names if not any(name in members for members in GROUPS.values())]
    return {title: members for title, members in groups.items() if members}
