"""A printable report in one HTML file, and the blocks that it is made of."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from caprelay.reports.markup.tags import Html, join, tag

Tone = Literal["good", "warn", "bad", "plain"]

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = Html("""
:root { --ink: #1b2733; --muted: #566574; --rule: #d5dce3; --wash: #f4f6f9; --accent: #14508c }
* { box-sizing: border-box }
body { margin: 0 auto; padding: 2.5rem 1.25rem; max-width: 62rem; color: var(--ink); background: #fff;
  font: 15px/1.5 system-ui, "Segoe UI", Roboto, Helvetica, Arial, sans-serif; overflow-wrap: break-word }
header { border-bottom: 3px solid var(--accent); padding-bottom: .9rem }
header p { margin: 0; color: var(--muted) }
header .kind { color: var(--accent); font-size: .8rem; font-weight: 700; letter-spacing: .08em;
  text-transform: uppercase }
h1 { margin: .1rem 0; font-size: 1.9rem; line-height: 1.2 }
h2 { margin: 2.2rem 0 .8rem; padding-bottom: .3rem; border-bottom: 1px solid var(--rule); font-size: 1.2rem }
h3 { margin: 1.4rem 0 .4rem; font-size: 1rem }
h2, h3 { break-after: avoid }
.scroll { overflow-x: auto; margin: .6rem 0 }
table { border-collapse: collapse; width: 100%; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .32rem .6rem; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top }
th { background: var(--wash); color: var(--muted); font-size: .8rem; vertical-align: bottom }
.number { text-align: right }
td.number { white-space: nowrap }
dl { display: grid; grid-template-columns: auto 1fr; gap: .3rem 1.2rem; margin: .6rem 0; align-content: start }
dt { color: var(--muted) }
dd { margin: 0; font-weight: 500 }
.columns > div > figure:only-child svg.plot { max-width: 32rem }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(21rem, 100%), 1fr)); gap: .5rem 2rem }
figure { margin: .8rem 0 }
figure svg { display: block; width: 100%; height: auto; margin: auto }
figure svg.bank { max-width: 38rem; max-height: 34rem }
figure svg.plot { max-width: 50rem }
figcaption, footer, .small { color: var(--muted); font-size: .85rem }
figcaption { margin-top: .3rem; text-align: center }
@media screen { .scroll figcaption { position: sticky; left: 0; max-width: calc(100vw - 2.5rem) } }
footer { margin-top: 2.5rem; padding-top: .6rem; border-top: 1px solid var(--rule) }
pre, code { font: .85rem/1.45 ui-monospace, Menlo, Consolas, monospace }
pre { padding: .8rem 1rem; background: var(--wash); white-space: pre-wrap }
.good { --tone: #17663a; --tint: #e6f4ec }
.warn { --tone: #855200; --tint: #fdf2d9 }
.bad { --tone: #a8231a; --tint: #fce9e7 }
.plain { --tone: var(--accent); --tint: var(--wash) }
.badge { padding: .08rem .5rem; border: 1px solid; border-radius: .25rem; color: var(--tone);
  background: var(--tint); font-size: .8rem; font-weight: 700; white-space: nowrap }
.notice { margin: 1rem 0; padding: .7rem 1rem; border-left: 4px solid var(--tone); background: var(--tint) }
figure, tr, dl, .notice { break-inside: avoid }
@page { margin: 16mm }
@media print {
  html { font-size: 12px }
  body { max-width: none; padding: 0; font-size: 1rem; print-color-adjust: exact }
  .scroll { overflow: visible }
}
""")


def page(title: str, *body: object, kind: str = "", subtitle: str = "", footer: str = "", style: Html | None = None
         ) -> Html:
    """A whole document. `kind`, such as "Settings sheet", stands above the title. `style` adds CSS."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{kind}: {title}" if kind else title),
        tag("style", _STYLE, style),
    )
    header = tag("header", tag("p", kind, class_="kind"), tag("h1", title), tag("p", subtitle))
    content = tag("body", header, tag("main", *body), tag("footer", footer) if footer else None)
    return join(Html("<!DOCTYPE html>\n"), tag("html", head, content, lang="en"), "\n")


def section(title: str, *body: object) -> Html:
    return tag("section", tag("h2", title), *body)


def table(heads: Sequence[object], rows: Iterable[Sequence[object]], *, n_text_columns: int = 1) -> Html:
    """The first `n_text_columns` are set to the left, and the numbers after them to the right."""

    def row(name: str, cells: Sequence[object]) -> Html:
        return tag("tr", (tag(name, cell, class_="number" if column >= n_text_columns else None)
                          for column, cell in enumerate(cells)))

    body = tag("tbody", (row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", heads)), body), class_="scroll")


def facts(values: Mapping[str, object]) -> Html:
    """Names beside their values; a None is left out."""
    return tag("dl", ((tag("dt", name), tag("dd", value)) for name, value in values.items() if value is not None))


def figure(drawing: Html, caption: object = None) -> Html:
    return tag("figure", drawing, tag("figcaption", caption) if caption else None)


def wide(block: Html) -> Html:
    """On a phone it scrolls sideways, since shrinking it would leave its text unreadable."""
    return tag("div", tag("div", block, style="min-width: 34rem"), class_="scroll")


def columns(*blocks: object) -> Html:
    """Side by side where there is room."""
    return tag("div", (tag("div", block) for block in blocks), class_="columns")


def badge(text: str, tone: Tone = "plain") -> Html:
    return tag("span", text, class_=f"badge {tone}")


def notice(*body: object, tone: Tone = "plain") -> Html:
    return tag("div", *body, class_=f"notice {tone}")
