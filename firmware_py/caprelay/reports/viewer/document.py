"""The viewer and a whole record in one HTML file."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from caprelay.reports.markup.tags import Html, tag

STATIC = Path(__file__).parent / "static"
_MODULES = ("samples.js", "spectrum.js", "elements.js", "traces.js", "readout.js", "viewer.js", "standalone.js")


def _script() -> str:
    """The modules as one, since a page that is opened from a disk may import none."""
    text = "\n".join((STATIC / name).read_text(encoding="utf-8") for name in _MODULES)
    return re.sub(r"(?m)^import .*\n|^export ", "", text)


def document(title: str, subtitle: str, tiles: Iterable[str], setup: Callable[[], dict[str, Any]]) -> Iterator[str]:
    """In pieces, so that a long record is never held whole. `setup` is called after the last tile."""
    script = _script()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    yield '<!DOCTYPE html>\n<html lang="en">' + tag(
        "head", tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", name="color-scheme", content="light dark"),
        tag("meta", http_equiv="Content-Security-Policy",
            content=f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"),
        tag("title", title), tag("style", Html((STATIC / "viewer.css").read_text(encoding="utf-8"))))
    yield '<body class="viewer-page">' + tag("header", tag("h1", title), tag("p", subtitle))
    yield tag("main", tag("p", "Opening the record. This needs JavaScript."))
    for tile in tiles:
        yield f'\n<script type="text/plain" class="tile">{tile}</script>'
    facts = json.dumps(setup()).replace("<", "\\u003c")
    yield f'\n<script type="application/json" id="setup">{facts}</script>'
    yield f'\n<script type="module">{script}</script></body></html>\n'
