"""A plan's results as one HTML file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version

import numpy as np

from caprelay.bench.plan.load import Plan
from caprelay.bench.plan.runner import Result, tally
from caprelay.bench.plan.tables import Ramp
from caprelay.bench.plan.timeline import WIDTH_PX, timeline
from caprelay.bench.plan.waveforms import waveform_plots
from caprelay.bench.programme import Programme
from caprelay.bench.responses import Playback, describe_response
from caprelay.bench.scaling import OUTPUT_HEADS
from caprelay.reports.markup.page import Tone, badge, facts, figure, notice, page, section, table
from caprelay.reports.markup.plot import Guide, Series, line_plot
from caprelay.reports.markup.tags import Html, join, tag

_TONES: dict[str, Tone] = {"pass": "good", "fail": "bad", "error": "bad", "skip": "warn"}
_MARGIN_S = 0.06
_MOST_RESPONSES = 200


def _badge(outcome: str) -> Html:
    return badge(outcome.upper(), _TONES[outcome])


def _span_s(result: Result, programme: Programme, run: Playback) -> tuple[float, float]:
    """The stretch in which something happened or was meant to."""
    step = result.step
    times_s = [response["reported_s"] for response in run.responses]
    times_s += [time_s for check in result.checks for time_s in check.window_s or () if time_s]
    if step.truth:
        times_s += [failure["time"] for failure in step.truth["failures"]]
        times_s += [span[edge] for span in step.truth["disturbances"] for edge in ("start", "end")]
    times_s = [time_s for time_s in times_s if math.isfinite(time_s) and time_s >= 0]
    if step.case.ramp or not times_s:
        times_s += [0.0, programme.end_s]
    if step.case.shot:
        times_s.append(0.0)
    start_s = min(min(times_s), programme.end_s) - _MARGIN_S
    return max(start_s, -programme.zero_s), min(max(times_s) + _MARGIN_S, programme.end_s)


def _ramp_plot(ramp: Ramp, result: Result, span_s: tuple[float, float]) -> Html:
    levels = [ramp.levels[0], *ramp.levels, ramp.levels[-1]]
    times_s = np.append(span_s[0], ramp.dwell_s * np.arange(len(ramp.levels) + 1))
    guides = [Guide(f"expected {name} {level:g}", level, _TONES[check.verdict])
              for name, level, check in zip(("pickup", "dropout"), (ramp.pickup, ramp.dropout), result.checks,
                                            strict=False) if level is not None]
    return line_plot([Series("", times_s, levels, "steps")], "Time, s", "elements" if ramp.vary == "elements" else "pu",
                     levels=guides, width_px=WIDTH_PX, height_px=200)


def _evidence(result: Result, programme: Programme, run: Playback) -> Html:
    span_s, ramp = _span_s(result, programme, run), result.step.case.ramp
    tracks = timeline(run.responses, result.checks, span_s)
    caption = "A trace is high while closed or operated. Shaded boxes are the expected windows; dashed ones failed."
    rows = [(f"{response['reported_s']:.4f}", describe_response(response))
            for response in run.responses[:_MOST_RESPONSES]]
    n_more = len(run.responses) - len(rows)
    return join(
        figure(tracks, caption) if tracks else None,
        figure(_ramp_plot(ramp, result, span_s)) if ramp else None,
        map(figure, waveform_plots(programme, span_s)),
        tag("h3", "Responses"),
        table(("Time, s", "What the relay did"), rows, n_text_columns=2) if rows else tag("p", "None."),
        tag("p", f"{n_more} more are left out.", class_="small") if n_more else None,
        tag("h3", "Outputs"),
        table(OUTPUT_HEADS, (output.as_row() for output in programme.cue.outputs), n_text_columns=2),
        tag("p", " ".join([*(step.describe() for step in programme.smallest_steps), run.timing.describe()]),
            class_="small"),
    )


def _test(number: int, result: Result) -> Html:
    step = result.step
    source = step.case.record or f"a {step.case.kind}"
    parts = [tag("h2", _badge(result.outcome), " ", step.case.name),
             tag("p", f"Plays {source}", f" for {step.settings.name}" if step.settings else None, ".", class_="small")]
    if result.programme and result.run:
        rows = [(_badge(check.verdict), check.expected, check.measured) for check in result.checks]
        parts += [table(("", "Expected", "Measured"), rows, n_text_columns=3),
                  tag("details", tag("summary", "Contacts, waveforms and responses"),
                      _evidence(result, result.programme, result.run),
                      open="" if result.outcome == "fail" or number == 1 else None)]
    else:
        parts.append(notice(result.error, tone="bad"))
    return tag("section", parts, id=f"test-{number}", class_="test")


def html_report(plan: Plan, results: Sequence[Result], started: datetime) -> Html:
    outcomes = {result.outcome for result in results}
    worst = next(outcome for outcome in ("error", "fail", "skip", "pass") if outcome in outcomes)
    rig = plan.rig
    summary = table(("", "Test", "Why not"), (
        (_badge(result.outcome), tag("a", result.step.case.name, href=f"#test-{number}"),
         [tag("div", reason) for reason in result.reasons])
        for number, result in enumerate(results, 1)), n_text_columns=3)
    return page(
        plan.name,
        notice(tag("strong", tally(results)), tone=_TONES[worst]),
        tag("p", plan.description) if plan.description else None,
        facts({"Rig": rig.origin,
               "Relay under test": "caprelay, behind modelled converters; no hardware" if rig.is_virtual else None,
               "Outputs": f"±{rig.tables.full_scale_v:g} V, {rig.tables.update_hz:g} updates a second",
               "Calibration": (rig.calibration.measured or "loaded") if rig.calibration else "none"}),
        section("Summary", summary),
        (_test(number, result) for number, result in enumerate(results, 1)),
        kind="Bench report", subtitle=f"{started:%Y-%m-%d %H:%M} UTC", footer=f"caprelay {version('caprelay')}",
    )
