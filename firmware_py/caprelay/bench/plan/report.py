"""A plan's results as one HTML file that can be printed and signed. What is folded away is not printed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from importlib.metadata import version

from caprelay.bench.plan.evidence import curve_figure, details, timeline_figure
from caprelay.bench.plan.load import Plan
from caprelay.bench.plan.runner import Result, tally
from caprelay.reports.functions_in_force import functions_in_force
from caprelay.reports.markup.page import Tone, badge, columns, facts, notice, page, section
from caprelay.reports.markup.tags import Html, join, tag

_TONES: dict[str, Tone] = {"pass": "good", "fail": "bad", "error": "bad", "skip": "warn"}
_WORDS = {"pass": "PASS", "fail": "FAIL", "error": "NOT PLAYED", "skip": "NOT JUDGED"}
_HEADS = ("Check", "Expected", "Measured", "Deviation", "Result")
_STYLE = Html("""
dl { gap: .1rem 1rem }
.blank { display: block; min-height: 1.4em; border-bottom: 1px solid var(--muted) }
.settings { columns: 21rem; column-gap: 2rem; margin: 0; padding: 0; list-style: none; font-size: .9rem }
.settings li { break-inside: avoid }
.settings span { color: var(--muted) }
.results tbody { break-inside: avoid }
.results tbody th { padding-top: .5rem; border: 0; background: none; color: inherit; font-size: .95rem }
.results tbody th a { color: inherit; text-decoration: none }
.results td { padding-block: .15rem; border: 0 }
.results tbody { border-bottom: 1px solid var(--rule) }
.results td:first-child { padding-left: 1.6rem }
.results tr > :last-child:not([colspan]) { text-align: right }
.results .cause td { color: #a8231a }
.verdict { color: var(--tone); font-size: .8rem; font-weight: 600; white-space: nowrap }
.signatures { display: grid; grid-template-columns: 2fr 2fr 1fr; gap: 1.6rem 1.5rem; margin-top: 2.4rem;
  break-inside: avoid }
.signatures div { display: grid; align-content: end }
details { margin: .3rem 0 }
summary { cursor: pointer }
@media screen and (max-width: 640px) {
  .results thead { display: none }
  .results tr { display: grid; grid-template-columns: 1fr auto }
  .results td { grid-column: 1; padding-left: 1.6rem; padding-block: 0 }
  .results td:first-child { padding-top: .35rem }
  .results td:empty { display: none }
  .results td[data-head]::before { content: attr(data-head) " "; color: var(--muted) }
  .results td:last-child:not([colspan]) { grid-area: 1 / 2; padding: .35rem .6rem 0 0 }
}
@page { @bottom-right { content: "Page " counter(page) " of " counter(pages); font: 8pt system-ui, sans-serif } }
@media print {
  h2 { margin: 1.1rem 0 .4rem }
  .evidence:not(:has([open])), details:not([open]) { display: none }
  .failed { break-inside: avoid }
}
""")


def _blank(text: str | None) -> Html:
    """A line to write on, where the plan does not say."""
    return join(text) if text else tag("span", class_="blank")


def _heading(plan: Plan, started: datetime) -> Html:
    heading, rig, tables = plan.heading, plan.rig, plan.rig.tables
    calibration = (rig.calibration.measured or "loaded") if rig.calibration else "none"
    return columns(
        facts({"Relay": _blank(heading.relay), "Serial number": _blank(heading.serial), "Firmware": heading.firmware,
               "Station": heading.station}),
        facts({"Tester": _blank(heading.tester), "Date": f"{started:%Y-%m-%d %H:%M} UTC",
               "Test set": f"{rig.origin}{', rehearsed' * (rig.is_virtual and plan.steps[0].needs_scales)}; "
                           f"±{tables.full_scale_v:g} V, {tables.update_hz:g} updates a second",
               "Calibration": calibration}))


def _settings(plan: Plan) -> Html | None:
    """Those that the plan states, or else those of its one bank file."""
    rows = list(plan.heading.settings.items())
    files = {id(step.settings): step.settings for step in plan.steps}
    if not rows and len(files) == 1 and (settings := plan.steps[0].settings):
        rows = [(f"{zone.name} " * (len(settings.banks) > 1) + row.name, row.setting)
                for zone in settings.banks for row in functions_in_force(zone)]
    items = (tag("li", tag("span", name), " ", value) for name, value in rows)
    return section("Settings", tag("ul", items, class_="settings")) if rows else None


def _rows(number: int, result: Result) -> Iterator[Html]:
    title = tag("a", f"{number}. {result.step.case.name}", href=f"#test-{number}")
    yield tag("tr", tag("th", title, colspan=4), tag("th", badge(_WORDS[result.outcome], _TONES[result.outcome])))
    for check in result.checks:
        quantity, *figures = check.row
        verdict = tag("span", _WORDS[check.verdict].lower(), class_=f"verdict {_TONES[check.verdict]}")
        yield tag("tr", tag("td", quantity),
                  (tag("td", text, data_head=head) for head, text in zip(_HEADS[1:], figures, strict=False)),
                  tag("td", verdict if len(result.checks) > 1 else None))
    for cause in [result.error] if result.error else result.causes:
        yield tag("tr", tag("td", tag("b", "Cause: "), cause, colspan=len(_HEADS)), class_="cause")


def _results(results: Sequence[Result]) -> Html:
    return tag("table", tag("thead", tag("tr", (tag("th", head) for head in _HEADS))),
               (tag("tbody", _rows(number, result), id=f"result-{number}") for number, result in enumerate(results, 1)),
               class_="results")


def _signatures(plan: Plan) -> Html:
    lines = [("Tested by", plan.heading.tester), ("Signature", None), ("Date", None),
             ("Approved by", None), ("Signature", None), ("Date", None)]
    return tag("div", (tag("div", tag("span", text, class_="blank"), tag("span", label, class_="small"))
                       for label, text in lines), class_="signatures")


def _evidence(results: Sequence[Result]) -> Iterator[Html]:
    failed, folded = [], []
    for number, result in enumerate(results, 1):
        title, tracks = f"{number}. {result.step.case.name}", timeline_figure(result)
        if result.outcome == "fail" and tracks:
            failed.append(tag("div", tag("h3", title), tracks, class_="failed", id=f"failed-{number}"))
            tracks = None
        if rest := details(result):
            folded.append(tag("details", tag("summary", title), tag("div", tracks, rest, id=f"test-{number}")))
    if failed:
        yield section("Responses in the failed tests", failed)
    if folded:
        yield tag("section", tag("h2", "What each test played"), tag("p", "Only those that you open are printed.",
                                                                    class_="small"), folded, class_="evidence")


def _standing(plan: Plan) -> str:
    """What a reader must know before trusting the tally."""
    notes = [f" Only {len(plan.steps)} of the plan's {plan.n_tests} tests were run."] * (len(plan.steps) < plan.n_tests)
    if stand_in := plan.steps[0].stand_in:
        relay = "a stand-in relay" if stand_in.extras else "caprelay itself"
        notes.append(f" This is a rehearsal on {relay}, with no hardware.")
    return "".join(notes)


def html_report(plan: Plan, results: Sequence[Result], started: datetime) -> Html:
    outcomes = {result.outcome for result in results}
    worst = next(outcome for outcome in ("error", "fail", "skip", "pass") if outcome in outcomes)
    curves = [curve_figure(test, result) for result in results if (test := result.step.case.time_curve) and result.run]
    return page(
        plan.name,
        notice(tag("strong", f"{tally(results)}."), _standing(plan), tone=_TONES[worst]),
        _heading(plan, started),
        _settings(plan),
        section("Results", _results(results), columns(*curves) if curves else None),
        _signatures(plan),
        _evidence(results),
        kind="Relay test report", subtitle=plan.description, style=_STYLE,
        # The signatures may fall on a later page, so that page must say what is signed.
        footer=", ".join(filter(None, [plan.name, plan.heading.relay, plan.heading.serial,
                                       f"{started:%Y-%m-%d %H:%M} UTC: {tally(results)}. Made by caprelay "
                                       f"{version('caprelay')}."])),
    )
