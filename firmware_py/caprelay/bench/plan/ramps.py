"""Reads the pickup and the dropout off a ramp."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

from caprelay.bench.plan import causes
from caprelay.bench.plan.checks import UNSEEN, Check, Row, amount_text, seconds_text, share_text
from caprelay.bench.plan.tables import Ramp
from caprelay.bench.responses import Response


def _unjudged(ramp: Ramp, verb: str, nominal: float, unit: str) -> Check:
    slack, is_absolute = ramp.slack(nominal)
    band = f" ± {amount_text(slack, unit)}" if is_absolute else f" ± {ramp.tolerance * 100:g} %"
    wanted = amount_text(nominal, unit) + band * bool(slack)
    return Check(f"{ramp.watch} {verb} at {wanted}", UNSEEN, "skip",
                 Row(f"{ramp.watch} {verb}", wanted, "not seen by this rig"), nominal=nominal)


def _failed(check: Check, measured: str, short: str, cause: str) -> Check:
    return replace(check, measured=measured, verdict="fail", row=check.row._replace(measured=short), cause=cause)


def _read(check: Check, ramp: Ramp, level: float, nominal: float, unit: str, hint: str | None) -> Check:
    as_share = nominal and ramp.vary not in ("angle", "frequency")
    deviation = share_text(level, nominal) if as_share else amount_text(round(level - nominal, 9), unit, "+")
    within = abs(level - nominal) <= ramp.slack(nominal)[0] + 1e-9 * ramp.step
    cause = f"It reads {'high' if level > nominal else 'low'}. Check the relay's setting and the rig's scales."
    return replace(check, measured=f"at {amount_text(level, unit)}" + f" ({deviation})" * (level != nominal),
                   verdict="pass" if within else "fail", value=level,
                   row=check.row._replace(measured=amount_text(level, unit), deviation=deviation),
                   cause=None if within else " ".join(filter(None, [cause, hint])))


def check_ramp(ramp: Ramp, starts_s: Sequence[float], responses: Sequence[Response], unit: str, sees_events: bool
               ) -> list[Check]:
    """`starts_s` holds when each level began. A move in the rest after a pulse belongs to that pulse."""
    watch, levels = ramp.watch, ramp.levels
    checks = [_unjudged(ramp, verb, nominal, unit)
              for verb, nominal in (("picks up", ramp.pickup), ("drops out", ramp.dropout)) if nominal is not None]
    if ramp.element and not sees_events:
        return checks

    def level_at(time_s: float) -> float:
        return levels[bisect.bisect_right(starts_s, time_s) - 1]

    never = f"never, between {ramp.start:g} and {amount_text(ramp.stop, unit)}"
    picked_s = watch.operated_s(responses, 0.0)
    if picked_s is None:
        cause = causes.why_missing(watch, responses, 0.0, math.inf)
        return [_failed(check, never, "never", cause) for check in checks]
    driver = causes.why_early(watch, responses, picked_s)
    if picked_s < starts_s[1]:
        cause = " ".join(filter(None, [driver, "The ramp's first level is past a pickup already."]))
        checks[0] = _failed(checks[0], f"at {seconds_text(picked_s)}, before the ramp had left its start",
                            "at the start", cause if picked_s else causes.already(watch))
    else:
        is_late = (level_at(picked_s) - ramp.pickup) * (ramp.stop - ramp.start) > 0
        checks[0] = _read(checks[0], ramp, level_at(picked_s), ramp.pickup, unit,
                          "A delay longer than dwell_s would do this too." if is_late else driver)
    if ramp.dropout is not None:
        dropped_s = next((time_s for time_s, on in watch.moves(responses) if not on and time_s > picked_s), None)
        checks[1] = (_failed(checks[1], never, "never", "It stayed operated. It may be latched, or its dropout lies "
                             "before the ramp's start.") if dropped_s is None
                     else _read(checks[1], ramp, level_at(dropped_s), ramp.dropout, unit, None))
    return checks
