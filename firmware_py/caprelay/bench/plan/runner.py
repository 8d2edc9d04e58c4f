"""Plays one test of a plan and judges it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from caprelay.bench.plan.checks import Check, Row
from caprelay.bench.plan.judge import check_answer, check_expectations
from caprelay.bench.plan.load import Step, check_scales
from caprelay.bench.plan.ramps import check_ramp
from caprelay.bench.plan.time_curve import check_time_curve, unjudged_point
from caprelay.bench.playback import play, prepare
from caprelay.bench.programme import Programme
from caprelay.bench.responses import Playback, Timing
from caprelay.bench.rig_file import Rig
from caprelay.bench.sequencer import Sequencer, Span
from caprelay.common.errors import InputError

Outcome = Literal["pass", "fail", "skip", "error"]
Progress = Callable[[float], object]


@dataclass(frozen=True)
class Result:
    step: Step
    checks: list[Check] = field(default_factory=list)
    played: Programme | Sequencer | None = None  # of a time curve, its largest shot
    run: Playback | None = None
    spans: Sequence[Span] = ()
    error: str | None = None  # why it was not played
    elapsed_s: float = 0.0

    @property
    def outcome(self) -> Outcome:
        verdicts = {check.verdict for check in self.checks}
        if self.error:
            return "error"
        return "fail" if "fail" in verdicts else "pass" if "pass" in verdicts else "skip"

    @property
    def causes(self) -> list[str]:
        return list(dict.fromkeys(check.cause for check in self.checks if check.cause))

    @property
    def reasons(self) -> list[str]:
        """Why it did not pass, a line for each."""
        if self.error:
            return [self.error]
        return [*(f"Expected: {check.expected}. Found: {check.measured}." for check in self.checks
                  if check.verdict == self.outcome != "pass"), *(f"Cause: {cause}" for cause in self.causes)]

    def as_dict(self) -> dict[str, Any]:
        states = [{"name": span.state.name, "start_s": span.start_s, "end_s": span.end_s} for span in self.spans]
        return {"name": self.step.case.name, "kind": self.step.case.kind, "outcome": self.outcome,
                "error": self.error, "checks": [check.as_dict() for check in self.checks],
                "late_updates": self.run.timing.n_late if self.run else None,
                "answers": self.run.responses if self.run else [],
                **({"states": states} if self.step.case.states else {})}


def tally(results: Sequence[Result]) -> str:
    words = {"pass": "passed", "fail": "failed", "error": "not played", "skip": "not judged"}
    outcomes = [result.outcome for result in results]
    return ", ".join(f"{outcomes.count(outcome)} {word}" for outcome, word in words.items() if outcome in outcomes)


def _labelled(run: Playback, step: Step) -> Playback:
    """Contacts get the spelling that the plan gives them."""
    labels = {name: {"label": label} for name, label in step.labels.items() if label != name}
    return replace(run, responses=[response | labels.get(response.get("contact", ""), {})
                                   for response in run.responses])


def _judged(result: Result, run: Playback, end_s: float) -> Result:
    step, spans = result.step, result.spans
    sees_events, checks = step.stand_in is not None, []
    if ramp := step.case.ramp:
        starts_s = ([span.start_s for span in spans[:: 2 if ramp.rest_s else 1]]
                    or [k * (ramp.dwell_s + ramp.rest_s) for k in range(len(ramp.levels))])
        checks += check_ramp(ramp, starts_s, run.responses, step.unit, sees_events)
    if step.truth:
        checks.append(check_answer(step.truth, run, bool(step.stand_in and step.stand_in.settings.banks)))
    checks += check_expectations(step.case.expect, run, sees_events, end_s, spans)
    return replace(result, run=run, checks=checks)


def _play_shots(step: Step, on_progress: Progress) -> tuple[list[Sequencer], list[tuple[Playback, list[Span]]]]:
    sequencers, played = step.sequencers(), list[tuple[Playback, list[Span]]]()
    for sequencer in sequencers:
        run, spans = sequencer.play(step.stand_in, lambda share: on_progress((len(played) + share) / len(sequencers)))
        played.append((_labelled(run, step), spans))
    return sequencers, played


def _play(step: Step, rig: Rig, on_progress: Progress) -> Result:
    if step.source:
        programme = prepare(step.source, rig, step.settings, settle_s=step.settle_s, zero_s=step.zero_s)
        if step.needs_scales:
            check_scales(programme.cue.outputs, rig)
        run = play(programme, on_progress=on_progress, stand_in=step.stand_in)
        return _judged(Result(step, played=programme), _labelled(run, step), programme.end_s)
    test = step.case.time_curve
    if test and test.element and not step.stand_in:  # nothing could end its shots
        return Result(step, [unjudged_point(test, multiple, step.unit) for multiple in test.multiples])
    sequencers, played = _play_shots(step, on_progress)
    if not test:
        run, spans = played[0]
        return _judged(Result(step, played=sequencers[0], spans=spans), run, spans[-1].end_s)
    runs = [run for run, _ in played]
    timing = Timing(sum(run.timing.n_updates for run in runs), sum(run.timing.n_late for run in runs),
                    max(run.timing.worst_late_s for run in runs), all(run.timing.trusted for run in runs))
    responses = [{**response, "multiple": multiple} for multiple, run in zip(test.multiples, runs, strict=True)
                 for response in run.responses]
    return Result(step, check_time_curve(test, [run.responses for run in runs], step.unit),
                  sequencers[test.multiples.index(max(test.multiples))],
                  Playback(responses, runs[0].contact_names, timing))


def run_step(step: Step, rig: Rig, on_progress: Progress = lambda share: None) -> Result:
    started_s = time.monotonic()
    try:
        result = _play(step, rig, on_progress)
    except InputError as error:
        return Result(step, error=str(error))
    if result.run and not (timing := result.run.timing).trusted:
        result.checks[:] = [replace(check, cause=None) for check in result.checks]  # they would blame the relay
        result.checks.append(Check("the rig keeps time", timing.describe().removesuffix("."), "fail",
                                   Row("the rig's late updates", "next to none", str(timing.n_late)),
                                   cause="The rig fell behind, so this run says nothing about the relay."))
    return replace(result, elapsed_s=time.monotonic() - started_s)
