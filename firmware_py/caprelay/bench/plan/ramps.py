"""Reads the pickup and the dropout off a ramp."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

from caprelay.bench.plan import causes
from caprelay.bench.plan.checks import UNSEEN, UNSEEN_SHORT, Check, Row, amount_text, seconds_text, share_text
from caprelay.bench.plan.tables import Ramp
from caprelay.bench.responses import PICKUP, Response
from caprelay.bench.watch import Watch

_SLOW = "Lengthen dwell_s, or watch a contact that follows the pickup."
_LATCHED = "It stayed operated. It may be latched, or its dropout lies before the ramp's start."
_CHATTER = "It released while it was still past its pickup. It may chatter, or give only a pulse."


def _unjudged(ramp: Ramp, verb: str, nominal: float, unit: str) -> Check:
    slack, is_absolute = ramp.slack(nominal)
    band = f" ± {amount_text(slack, unit)}" if is_absolute else f" ± {ramp.tolerance * 100:g} %"
    wanted = amount_text(nominal, unit) + band * bool(slack)
    return Check(f"{ramp.watch} {verb} at {wanted}", UNSEEN, "skip",
                 Row(f"{ramp.watch} {verb}", wanted, UNSEEN_SHORT), nominal=nominal)


def _offset(ramp: Ramp, level: float, nominal: float) -> float:
    return math.remainder(level - nominal, 360) if ramp.vary == "angle" else level - nominal


def _is_within(ramp: Ramp, level: float, nominal: float) -> bool:
    return abs(_offset(ramp, level, nominal)) <= ramp.slack(nominal)[0] + 1e-9 * ramp.step


def _read(check: Check, ramp: Ramp, index: int, nominal: float, unit: str, hint: str | None) -> Check:
    """The relay moved on step `index`, so its setting lies between that level and the one before."""
    before, level = ramp.levels[index - 1 : index + 1]
    offset, cause = _offset(ramp, level, nominal), None
    as_share = nominal and ramp.vary not in ("angle", "frequency")
    deviation = share_text(level, nominal) if as_share else amount_text(round(offset, 9), unit, "+")
    if not _is_within(ramp, level, nominal):
        cause = " ".join(filter(None, [
            f"It reads {'high' if offset > 0 else 'low'}. Check the relay's setting and the rig's scales.", hint]))
    elif ramp.is_secondary and not _is_within(ramp, before, nominal):
        cause = (f"It lies between {before:g} and {amount_text(level, unit)}, and so may be outside the tolerance. "
                 "A smaller step would tell.")
    coarse = f", in steps of {ramp.step:g}" * ramp.is_coarse
    measured = f"at {amount_text(level, unit)}" + f" ({deviation})" * bool(offset) + coarse
    return check.judged(not cause, measured, amount_text(level, unit) + coarse, deviation, value=level,
                        nominal=round(level - offset, 9), cause=cause)


class _Reading:
    def __init__(self, ramp: Ramp, starts_s: Sequence[float], responses: Sequence[Response], unit: str) -> None:
        self._ramp, self._starts_s, self._responses, self._unit = ramp, starts_s, responses, unit
        self._turn = len(ramp.levels) // 2 if ramp.dropout is not None else len(ramp.levels)
        self.never = f"never, between {ramp.start:g} and {amount_text(ramp.stop, unit)}"

    def _index(self, time_s: float) -> int:
        return max(bisect.bisect_right(self._starts_s, time_s) - 1, 0)

    def _level_text(self, index: int) -> str:
        return amount_text(self._ramp.levels[index], self._unit)

    def pickup(self, check: Check, picked_s: float) -> Check:
        ramp, index = self._ramp, self._index(picked_s)
        driver = causes.why_early(ramp.watch, self._responses, picked_s)
        if not index:
            cause = " ".join(filter(None, [driver, "The ramp's first level is past a pickup already."]))
            return check.judged(False, f"at {seconds_text(picked_s)}, before the ramp had left its start",
                                "at the start", cause=cause if picked_s else causes.already(ramp.watch))
        if index > self._turn:
            return check.judged(False, f"only on the way back, at {self._level_text(index)}", "on the way back",
                                cause=f"Its delay is longer than dwell_s. {_SLOW}")
        is_late = _offset(ramp, ramp.levels[index], ramp.pickup) * (ramp.stop - ramp.start) > 0
        check = _read(check, ramp, index, ramp.pickup, self._unit,
                      "A delay longer than dwell_s would do this too." if is_late else driver)
        # A low setting and a long delay can cancel. Only a stand-in shows when it began to time.
        function = ramp.element or causes.operated_by(ramp.watch, self._responses, picked_s)
        moves = Watch(element=f"{function} {PICKUP}").moves(self._responses)
        began_s = max((time_s for time_s, on in moves if on and time_s <= picked_s), default=None)
        if began_s is not None and check.verdict == "pass":
            began = self._index(began_s)
            if began < index - 1 and not _is_within(ramp, ramp.levels[began], ramp.pickup):
                return replace(check, verdict="fail", cause=f"{function} had been timing since "
                               f"{self._level_text(began)}, so its delay is longer than dwell_s. {_SLOW}")
        return check

    def dropout(self, check: Check, nominal: float, picked_s: float) -> Check:
        moves = self._ramp.watch.moves(self._responses)
        dropped_s = next((time_s for time_s, on in moves if not on and time_s > picked_s), None)
        if dropped_s is None:
            return check.judged(False, self.never, "never", cause=_LATCHED)
        if (index := self._index(dropped_s)) <= self._turn:
            return check.judged(False, f"before the ramp had turned, at {self._level_text(index)}", "before the turn",
                                cause=_CHATTER)
        return _read(check, self._ramp, index, nominal, self._unit, None)


def check_ramp(ramp: Ramp, starts_s: Sequence[float], responses: Sequence[Response], unit: str, sees_events: bool
               ) -> list[Check]:
    """`starts_s` holds when each level began. A move in the rest after a pulse belongs to that pulse."""
    checks = [_unjudged(ramp, verb, nominal, unit)
              for verb, nominal in (("picks up", ramp.pickup), ("drops out", ramp.dropout)) if nominal is not None]
    if ramp.element and not sees_events:
        return checks
    reading, picked_s = _Reading(ramp, starts_s, responses, unit), ramp.watch.operated_s(responses, 0.0)
    if picked_s is None:
        cause = causes.why_missing(ramp.watch, responses, 0.0, math.inf)
        return [check.judged(False, reading.never, "never", cause=cause) for check in checks]
    pickup = reading.pickup(checks[0], picked_s)
    return [pickup] if ramp.dropout is None else [pickup, reading.dropout(checks[1], ramp.dropout, picked_s)]
