"""The manual's exercises as pages of the lab, which may run where there is no other copy of them."""

from __future__ import annotations

import re
from functools import cache
from importlib.resources import files

from markdown_it import MarkdownIt

from caprelay.reports.markup.tags import Html, join, tag


@cache
def _texts() -> dict[str, str]:
    """By file name. In a checkout the folder is a link to docs/exercises."""
    pages = sorted(files("caprelay.lab").joinpath("pages").iterdir(), key=lambda page: page.name)
    return {page.name: page.read_text("utf-8") for page in pages if page.name.endswith(".md")}


def _title(text: str) -> str:
    return text.partition("\n")[0].removeprefix("# ")


def exercise_titles() -> dict[str, str]:
    return {name: _title(text).partition(": ")[2] for name, text in _texts().items() if name[0].isdigit()}


def _anchored(heading: re.Match[str]) -> str:
    anchor = re.sub(r"[^\w\- ]", "", heading[1]).lower().replace(" ", "-")
    return f'<h2 id="{anchor}">{heading[1]}</h2>'


def exercise_page(name: str) -> str | None:
    if (text := _texts().get(name)) is None:
        return None
    body = re.sub("<h2>(.*?)</h2>", _anchored, MarkdownIt("js-default").render(text))
    head = tag("head", tag("meta", charset="utf-8"), tag("title", _title(text)),
               tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
               tag("link", rel="icon", href="../../static/icon.svg"),
               tag("link", rel="stylesheet", href="../../static/exercise.css"))
    return join(Html("<!DOCTYPE html>\n"), tag("html", head, tag(
        "body", tag("a", "← The lab", href="../../"), Html(body)), lang="en"))
