"""The plots and tables that show what happened in one test."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from caprelay.bench.plan.runner import Result
from caprelay.bench.plan.tables import Ramp, TimeCurve
from caprelay.bench.plan.timeline import WIDTH_PX, timeline
from caprelay.bench.plan.waveforms import waveform_plots
from caprelay.bench.programme import Programme
from caprelay.bench.responses import Playback, describe_response
from caprelay.bench.scaling import OUTPUT_HEADS
from caprelay.bench.sequencer import Sequencer, Span
from caprelay.bench.synthesis import Wave
from caprelay.reports.markup.page import figure, table, wide
from caprelay.reports.markup.plot import Band, Guide, Series, line_plot
from caprelay.reports.markup.tags import Html, join, tag

_MARGIN_S = 0.06
_MOST_RESPONSES = 200


def _span_s(result: Result, run: Playback) -> tuple[float, float]:
    """The stretch in which something happened or was meant to."""
    step, programme = result.step, result.played
    if not isinstance(programme, Programme):
        return -_MARGIN_S, result.spans[-1].end_s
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


def curve_figure(test: TimeCurve, result: Result) -> Html:
    multiples = np.geomspace(max(min(test.multiples) / 1.25, (1 + min(test.multiples)) / 2,
                                 1.005 / (1 - test.pickup_tolerance)), 1.25 * max(test.multiples), 60).tolist()
    soonest_s, latest_s = zip(*map(test.band_s, multiples), strict=True)
    series = [Series("expected", multiples, list(map(test.nominal_s, multiples)))]
    for label, verdict in (("out of tolerance", "fail"), ("measured", "pass")):
        points = np.reshape([(multiple, check.value) for multiple, check in zip(test.multiples, result.checks,
                             strict=False) if check.verdict == verdict and check.value], (-1, 2))
        series.append(Series(label * bool(len(points)), points[:, 0], points[:, 1],
                             "crosses" if verdict == "fail" else "points"))
    plot = line_plot(series, "Multiple of pickup", "Operate time, s", log_x=True, log_y=True, width_px=460,
                     height_px=280, band=Band(multiples, np.maximum(soonest_s, min(latest_s) / 10), latest_s))
    name = test.curve or f"k = {test.k_s:g} s, c = {test.c_s:g} s, exponent {test.exponent:g}"
    setting = f"time multiplier {test.time_multiplier:g}" if test.delay_s is None else f"{test.delay_s:g} s"
    return figure(plot, f"{result.step.case.name}: {name}, {setting}. The tolerance is shaded.")


def _ramp_plot(ramp: Ramp, result: Result) -> Html:
    levels = [math.nan if level is None else level for level, _ in ramp.steps]
    edges_s = np.cumsum([0.0, *(seconds for _, seconds in ramp.steps)])
    guides = [Guide(f"expected {name} {level:g}", level, "bad" if check.verdict == "fail" else "good")
              for name, level, check in zip(("pickup", "dropout"), (ramp.pickup, ramp.dropout), result.checks,
                                            strict=False) if level is not None]
    return line_plot([Series("", edges_s, [*levels, levels[-1]], "steps")], "Time, s", result.step.unit, levels=guides,
                     width_px=WIDTH_PX, height_px=200)


def _wave_text(wave: Wave, unit: str, normal_hz: float) -> str:
    if not wave.rms:
        return "0"
    return ", ".join([f"{wave.rms:g}\u00a0{unit} at\u00a0{wave.angle_deg:g}°",
                      *[f"{wave.frequency_hz:g}\u00a0Hz"] * (wave.frequency_hz != normal_hz),
                      *(f"{100 * fraction:g} % of harmonic {order}" for order, fraction, _ in wave.harmonics)])


def _states_table(sequencer: Sequencer, spans: Sequence[Span]) -> Html:
    layout, normal_hz = sequencer.layout, sequencer.lead.waves[0].frequency_hz
    return table(("State", "From, s", "To, s", *(channel.id for channel in layout.analog), *layout.status), (
        (state.name, f"{start_s:.4f}", f"{end_s:.4f}",
         *(_wave_text(wave, channel.unit, normal_hz) for wave, channel in zip(state.waves, layout.analog, strict=True)),
         *("on" if on else "off" for on in state.status)) for state, start_s, end_s in spans), n_text_columns=99)


def timeline_figure(result: Result) -> Html | None:
    if not result.run or result.step.case.time_curve:
        return None
    states = [(span.state.name, span.start_s) for span in result.spans] if result.step.case.states else []
    tracks = timeline(result.run.responses, result.checks, _span_s(result, result.run), states)
    windows = " Shaded boxes are the expected windows; dashed ones failed." * bool(result.step.case.expect)
    return tracks and wide(figure(tracks, f"A trace is high while closed or operated.{windows}"))


def details(result: Result) -> Html | None:
    """What was played, and all that the relay did."""
    played, run, case = result.played, result.run, result.step.case
    if not (played and run):
        return None
    rows = [(f"{response['reported_s']:.4f}",
             (f"{response['multiple']:g} times pickup: " if case.time_curve else "") + describe_response(response))
            for response in run.responses[:_MOST_RESPONSES]]
    n_more = len(run.responses) - len(rows)
    plots = [_ramp_plot(case.ramp, result)] if case.ramp else []
    notes = [run.timing.describe()]
    if isinstance(played, Programme):
        plots += waveform_plots(played, _span_s(result, run))
        notes += [step.describe() for step in played.smallest_steps]
    return join(
        (wide(figure(plot)) for plot in plots),
        _states_table(played, result.spans) if isinstance(played, Sequencer) and not case.search else None,
        table(("Time, s", "What the relay did"), rows, n_text_columns=2) if rows else tag("p", "No response."),
        tag("p", f"{n_more} more are left out.", class_="small") if n_more else None,
        table(OUTPUT_HEADS, (output.as_row() for output in played.cue.outputs), n_text_columns=2),
        tag("p", " ".join(notes), class_="small"),
    )
