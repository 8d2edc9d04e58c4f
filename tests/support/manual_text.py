"""The blocks of a page of the manual, and whether a command's output is what the page shows."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md",
         *(page for folder in ("docs", "hw", "examples") for page in sorted((ROOT / folder).rglob("*.md")))]
FENCE = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```")
_FILE = re.compile(r"(Save\s+this\s+as|Add\s+this\s+to)\s+`(.+?)`", re.IGNORECASE)
_FIGURE = re.compile(r"(?<![\w.])(-?\d+\.\d+)(?![\w…])")


class Block(NamedTuple):
    language: str
    text: str
    file: str | None  # that the paragraph before it says to save it as
    appends: bool


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for fence in FENCE.finditer(text):
        paragraph = text[: fence.start()].rstrip().rpartition("\n\n")[2]
        verb, file = (_FILE.findall(paragraph) or [("", None)])[-1] if fence[1] not in ("sh", "console") else ("", None)
        yield Block(fence[1], textwrap.dedent(fence[2]), file, verb.lower().startswith("add"))


def exchanges(block):
    """Each command of a block, and the lines that the page shows under it."""
    text = block.text.replace("\\\n", " ")
    if block.language == "sh":
        return [(line, []) for line in text.splitlines() if line.strip() and not line.startswith("#")]
    return [(command, [line for line in shown if line.strip()])
            for command, *shown in (part.splitlines() for part in re.split(r"(?m)^\$ ", text)[1:])]


def agrees(shown, line):
    """An ellipsis stands for any text. A figure may be off by one in its last digit, or by 0.05 %."""
    pieces = _FIGURE.split(" ".join(shown.split()))
    pattern = r"(-?\d+\.?\d*)".join(re.escape(text) for text in pieces[::2])
    pattern = pattern.replace("…\\ ", "(?:.* )?").replace("\\ …", "(?: .*)?").replace("…", ".*")
    match = re.fullmatch(pattern, " ".join(line.split()))
    return bool(match) and all(
        float(found) == pytest.approx(float(figure), rel=5e-4, abs=1.001 * 10.0 ** -len(figure.partition(".")[2]))
        for figure, found in zip(pieces[1::2], match.groups(), strict=True))


def first_missing(shown, output, whole=False):
    """The first shown line that the output lacks, in order. If `whole`, only a line "…" may stand for others."""
    lines = [line for line in output.splitlines() if line.strip()]
    places, may_skip = {0}, not whole
    for wanted in shown:
        if wanted.strip() == "…":
            may_skip = True
            continue
        tried = range(min(places), len(lines)) if may_skip else [place for place in places if place < len(lines)]
        places, may_skip = {place + 1 for place in tried if agrees(wanted, lines[place])}, not whole
        if not places:
            return wanted
    return None if may_skip or not shown or len(lines) in places else "a last line of …"
