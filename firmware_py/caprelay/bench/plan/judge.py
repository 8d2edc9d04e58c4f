"""Holds a relay's responses against what a test expects."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from caprelay.bench.plan.tables import Expectation, Ramp
from caprelay.bench.responses import CONTACT, Playback, Response, contact_response, describe_response
from caprelay.relay.events import place_of
from caprelay.simulator.scoring import score

Verdict = Literal["pass", "fail", "skip"]

_UNSEEN = "not judged: this rig senses contacts only"
_MOST_LISTED = 4


@dataclass(frozen=True)
class Check:
    expected: str
    measured: str
    verdict: Verdict
    track: str | None = None  # where on the timeline the window belongs
    window_s: tuple[float, float] | None = None
    value: float | None = None  # the measured time in seconds, or a ramp's level

    def as_dict(self) -> dict[str, Any]:
        return {"expected": self.expected, "measured": self.measured, "verdict": self.verdict, "value": self.value}


def _fold(text: object) -> str:
    return "-".join(re.findall(r"[^\W_]+", str(text).casefold()))


def track_of(response: Mapping[str, Any]) -> str:
    """Responses about the same thing share a track of the timeline."""
    if response["type"] == CONTACT:
        return f"contact {response['contact']}"
    return str(response.get("element") or response["type"].replace("_", " "))


def _seconds(time_s: float) -> str:
    return f"{time_s * 1e3:.1f} ms" if abs(time_s) < 1 else f"{time_s:.4f} s"


def _subject(expected: Expectation) -> str:
    if expected.contact:
        return f"contact {expected.contact} {'never ' * expected.never}{'closes' if expected.closed else 'opens'}"
    words = ["no" if expected.never else None, (expected.event or "").replace("_", " "),
             expected.element and f"from {expected.element}", expected.location and f"in {expected.location}",
             expected.zone and f"({expected.zone})", expected.count and f"with count {expected.count}"]
    return " ".join(str(word) for word in words if word)


def _wording(expected: Expectation) -> str:
    bounds = [f"{word} {time_s:g} s" for word, time_s in
              (("from", expected.from_s), ("by" if expected.from_s is None else "to", expected.to_s))
              if time_s is not None]
    return ", ".join(filter(None, [_subject(expected), " ".join(bounds)]))


def _matches(expected: Expectation, response: Response) -> bool:
    if expected.contact:
        return response.get("contact") == expected.contact and response["closed"] == expected.closed
    wanted = [(expected.element, response.get("element")), (expected.location, place_of(response, "-")),
              (expected.count, response.get("count")), (expected.zone, response.get("bank"))]
    return response["type"] == expected.event and all(want is None or _fold(want) == _fold(got) for want, got in wanted)


def _listed(responses: Sequence[Response]) -> str:
    more = f"; and {len(responses) - _MOST_LISTED} more" if len(responses) > _MOST_LISTED else ""
    return "; ".join(f"{describe_response(a)} at {_seconds(a['reported_s'])}" for a in responses[:_MOST_LISTED]) + more


def _never(expected: Expectation, responses: Sequence[Response]) -> tuple[Verdict, str]:
    from_s, to_s = expected.window_s
    found = [a for a in responses if _matches(expected, a) and from_s <= a["reported_s"] <= to_s]
    if found:
        return "fail", _listed(found)
    if expected.contact:
        moves = [a for a in responses if a.get("contact") == expected.contact]
        # With no start to the window, what counts is how the contact stood at time zero.
        before = [a for a in moves if a["reported_s"] <= (0.0 if expected.from_s is None else from_s)]
        if _matches(expected, before[-1] if before else contact_response(expected.contact, False, 0.0)):
            return "fail", f"it was already {'closed' if expected.closed else 'open'}"
    return "pass", "none"


def _why_missing(expected: Expectation, spare: Sequence[Response]) -> str:
    from_s, to_s = expected.window_s
    if matching := [response["reported_s"] for response in spare if _matches(expected, response)]:
        time_s = min(matching, key=lambda time_s: max(from_s - time_s, time_s - to_s))
        miss = f"{_seconds(from_s - time_s)} early" if time_s < from_s else f"{_seconds(time_s - to_s)} late"
        return f"it came at {_seconds(time_s)}, which is {miss}"
    if similar := [response for response in spare if response["type"] == expected.event]:
        return f"it did not come. Instead: {_listed(similar)}"
    return "it did not come"


def check_expectations(expectations: Sequence[Expectation], run: Playback, sees_events: bool) -> list[Check]:
    """One response meets only one expectation; the tightest choose first."""
    spare, met = list(run.responses), {}
    wanted = [(k, expected) for k, expected in enumerate(expectations) if not expected.never]
    for k, expected in sorted(wanted, key=lambda item: (item[1].window_s[1], -len(item[1].model_fields_set))):
        from_s, to_s = expected.window_s
        for response in spare:
            if _matches(expected, response) and from_s <= response["reported_s"] <= to_s:
                spare.remove(response)
                met[k] = response["reported_s"]
                break
    checks = []
    for k, expected in enumerate(expectations):
        track = track_of({"type": expected.event or CONTACT, "contact": expected.contact, "element": expected.element})
        check = Check(_wording(expected), _UNSEEN, "skip", track, expected.window_s)
        if expected.event and not sees_events:
            checks.append(replace(check, track=None))
        elif expected.never:
            verdict, measured = _never(expected, run.responses)
            checks.append(replace(check, measured=measured, verdict=verdict,
                                  track=track if verdict == "fail" else None))
        elif k in met:
            checks.append(replace(check, measured=f"at {_seconds(met[k])}", verdict="pass", value=met[k]))
        else:
            checks.append(replace(check, measured=_why_missing(expected, spare), verdict="fail"))
    return checks


def check_answer(answer: Mapping[str, Any], run: Playback, sees_events: bool) -> Check:
    """Against the truth of a simulation."""
    n_failures = len(answer["failures"])
    located = {0: "no failure is reported", 1: "the failure is located and counted"}.get(
        n_failures, f"all {n_failures} failures are located and counted")
    expected = located + {True: ", and it trips", False: ", and no trip", None: ""}[answer.get("trip")]
    if not sees_events:
        return Check(expected, _UNSEEN, "skip")
    result = score(answer, run.events)
    if not result.right:
        return Check(expected, "; ".join(result.problems), "fail")
    delays = ", ".join(_seconds(delay_s) for delay_s in result.delays_s)
    return Check(expected, f"after {delays}" if delays else "none", "pass", value=max(result.delays_s, default=None))


def _moves(ramp: Ramp, responses: Sequence[Response]) -> list[tuple[float, bool]]:
    """When the watched contact or element operated (True) and released."""
    if ramp.contact:
        return [(a["reported_s"], a["closed"]) for a in responses if a.get("contact") == ramp.contact]
    own = [a for a in responses if _fold(a.get("element")) == _fold(ramp.element)]
    return [(a["reported_s"], a["type"] != "cleared") for a in own
            if ramp.zone is None or _fold(a["bank"]) == _fold(ramp.zone)]


def check_ramp(ramp: Ramp, run: Playback, sees_events: bool) -> list[Check]:
    watched = f"contact {ramp.contact}" if ramp.contact else ramp.element
    unit = " elements" if ramp.vary == "elements" else " pu"
    levels, moves, checks = ramp.levels, _moves(ramp, run.responses), []
    for verb, wanted, operated in (("picks up", ramp.pickup, True), ("drops out", ramp.dropout, False)):
        if wanted is None:
            continue
        expected = f"{watched} {verb} at {wanted:g}{unit}" + f" ± {ramp.tolerance * 100:g} %" * bool(ramp.tolerance)
        time_s = next((time_s for time_s, state in moves if state == operated), None)
        if ramp.element and not sees_events:
            checks.append(Check(expected, _UNSEEN, "skip"))
        elif time_s is None:
            checks.append(Check(expected, f"never, between {ramp.start:g} and {ramp.stop:g}{unit}", "fail"))
        elif time_s < ramp.dwell_s:
            checks.append(Check(expected, f"at {_seconds(time_s)}, before the ramp had left its start", "fail"))
        else:
            level = levels[min(math.floor(time_s / ramp.dwell_s), len(levels) - 1)]
            error = f" ({(level - wanted) / abs(wanted) * 100:+.2f} %)" if wanted and level != wanted else ""
            within = abs(level - wanted) <= ramp.tolerance * abs(wanted) + 1e-12
            checks.append(Check(expected, f"at {level:g}{unit}{error}", "pass" if within else "fail", value=level))
    return checks
