"""The list of commands in `caprelay --help`, made without importing any of them."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from importlib.resources import files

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
    source = files("caprelay.cli").joinpath(f"{name.replace('-', '_')}.py").read_text("utf-8")
    text = next((ast.get_docstring(node) for node in ast.parse(source).body
                 if isinstance(node, ast.FunctionDef) and node.name == "command"), None)
    return " ".join((text or "").partition("\n\n")[0].split())


def grouped(names: Sequence[str]) -> dict[str, list[str]]:
    groups = {title: [name for name in members if name in names] for title, members in GROUPS.items()}
    groups[OTHER] = [name for name in names if not any(name in members for members in GROUPS.values())]
    return {title: members for title, members in groups.items() if members}
