"""Plays one test of a plan and judges it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from caprelay.bench.plan.judge import Check, check_answer, check_expectations, check_ramp
from caprelay.bench.plan.load import Step
from caprelay.bench.playback import play, prepare
from caprelay.bench.programme import Programme
from caprelay.bench.responses import Playback
from caprelay.bench.rig_file import Rig
from caprelay.common.errors import InputError

Outcome = Literal["pass", "fail", "skip", "error"]


@dataclass(frozen=True)
class Result:
    step: Step
    checks: list[Check] = field(default_factory=list)
    programme: Programme | None = None
    run: Playback | None = None
    error: str | None = None  # why it was not played
    elapsed_s: float = 0.0

    @property
    def outcome(self) -> Outcome:
        verdicts = {check.verdict for check in self.checks}
        if self.error:
            return "error"
        return "fail" if "fail" in verdicts else "pass" if "pass" in verdicts else "skip"

    @property
    def reasons(self) -> list[str]:
        """Why it did not pass, a line for each."""
        if self.error:
            return [self.error]
        return [f"Expected: {check.expected}. Found: {check.measured}." for check in self.checks
                if check.verdict == self.outcome != "pass"]

    def as_dict(self) -> dict[str, Any]:
        return {"name": self.step.case.name, "kind": self.step.case.kind, "outcome": self.outcome,
                "error": self.error, "checks": [check.as_dict() for check in self.checks],
                "late_updates": self.run.timing.n_late if self.run else None,
                "answers": self.run.responses if self.run else []}


def tally(results: Sequence[Result]) -> str:
    words = {"pass": "passed", "fail": "failed", "error": "not played", "skip": "not judged"}
    outcomes = [result.outcome for result in results]
    return ", ".join(f"{outcomes.count(outcome)} {word}" for outcome, word in words.items() if outcome in outcomes)


def _judge(step: Step, run: Playback, rig: Rig) -> list[Check]:
    checks = check_ramp(step.case.ramp, run, rig.is_virtual) if step.case.ramp else []
    if step.truth:
        checks.append(check_answer(step.truth, run, rig.is_virtual))
    checks += check_expectations(step.case.expect, run, rig.is_virtual)
    if not run.timing.trusted:
        checks.append(Check("the rig keeps time", run.timing.describe(), "fail"))
    return checks


def run_step(step: Step, rig: Rig, on_progress: Callable[[float], object] | None = None) -> Result:
    started_s = time.monotonic()
    try:
        programme = prepare(step.source, rig, step.settings, settle_s=step.settle_s, zero_s=step.zero_s)
        fitted = [output.channel.id for output in programme.cue.outputs if output.fitted]
        if fitted and not rig.is_virtual:
            raise InputError(f"{rig.origin}: gives no scale for {', '.join(fitted)}. A real relay's ratios stay put "
                             "through a plan, so add each scale under [outputs].")
        run = play(programme, on_progress=on_progress)
    except InputError as error:
        return Result(step, error=str(error))
    return Result(step, _judge(step, run, rig), programme, run, elapsed_s=time.monotonic() - started_s)
