"""Holds a relay's responses against a test's expectations, or against the truth of a simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from caprelay.bench.plan import causes
from caprelay.bench.plan.checks import UNSEEN, UNSEEN_SHORT, Check, Row, seconds_text, time_deviation_text
from caprelay.bench.plan.tables import Expectation
from caprelay.bench.responses import CONTACT, PICKUP, Playback, Response, describe_response
from caprelay.bench.sequencer import Span
from caprelay.bench.watch import fold
from caprelay.relay.events import place_of
from caprelay.simulator.scoring import score

_MOST_LISTED = 4
_END_SLACK_S = 0.001  # a state's length is rounded to whole updates


def track_of(response: Mapping[str, Any]) -> str:
    """Responses about the same thing share a track of the timeline."""
    if response["type"] == CONTACT:
        return f"contact {response.get('label', response['contact'])}"
    return str(response.get("element") or response["type"].replace("_", " "))


def _subject(expected: Expectation) -> str:
    state = f"{expected.state}: " if expected.state else ""
    if expected.contact:
        return f"{state}{expected.watch} {'never ' * expected.never}{'closes' if expected.closed else 'opens'}"
    kind = "" if expected.event == PICKUP else (expected.event or "").replace("_", " ")
    element = expected.watch.element
    words = ["no" if expected.never else None, kind, element and f"{'from ' * bool(kind)}{element}",
             expected.location and f"in {expected.location}", expected.zone and f"({expected.zone})",
             expected.count and f"with count {expected.count}"]
    return state + " ".join(str(word) for word in words if word)


def _bounds(expected: Expectation) -> str:
    if expected.at_s is not None:
        return f"{seconds_text(expected.at_s)} ± {seconds_text(expected.slack_s(expected.at_s))}"
    return " ".join(f"{word} {time_s:g} s" for word, time_s in
                    (("from", expected.from_s), ("by" if expected.from_s is None else "to", expected.to_s))
                    if time_s is not None)


class _Wanted:
    """An expectation on the run's clock. Its own times count from `origin_s`."""

    def __init__(self, expected: Expectation, spans: Sequence[Span]) -> None:
        self.expected, self.watch = expected, expected.watch
        span = next((span for span in spans if expected.state and fold(span.state.name) == fold(expected.state)), None)
        self.origin_s, self.end_s = (span.start_s, span.end_s) if span else (0.0, math.inf)
        self.earliest_s = span.start_s if span else -math.inf
        from_s, to_s = expected.window_s
        self.from_s, self.to_s = self.origin_s + from_s, self.end_s if math.isinf(to_s) else self.origin_s + to_s

    def matches(self, response: Response) -> bool:
        expected = self.expected
        if expected.contact:
            return self.watch.is_about(response) and response["closed"] == expected.closed
        wanted = [(self.watch.element, response.get("element")), (expected.location, place_of(response, "-")),
                  (expected.count, response.get("count")), (expected.zone, response.get("bank"))]
        return response["type"] == expected.event and all(
            want is None or fold(want) == fold(got) for want, got in wanted)

    def is_met_by(self, response: Response) -> bool:
        return self.matches(response) and self.from_s <= response["reported_s"] <= self.to_s

    def sooner(self, spare: Sequence[Response], time_s: float) -> list[Response]:
        """An operate time is that of the first move, so one that nothing expects spoils a later one."""
        return [response for response in spare if self.expected.at_s is not None and self.matches(response)
                and self.origin_s <= response["reported_s"] < min(time_s, self.from_s)]

    def listed(self, responses: Sequence[Response]) -> str:
        more = f"; and {len(responses) - _MOST_LISTED} more" if len(responses) > _MOST_LISTED else ""
        return "; ".join(f"{describe_response(one)} at {seconds_text(one['reported_s'] - self.origin_s)}"
                         for one in responses[:_MOST_LISTED]) + more

    def unjudged(self) -> Check:
        expected, subject, bounds = self.expected, _subject(self.expected), _bounds(self.expected)
        track = track_of({"type": expected.event or CONTACT, **self.watch._asdict()})
        return Check(", ".join(filter(None, [subject, bounds])), UNSEEN, "skip",
                     Row(subject, bounds or ("none" if expected.never else "at any time"), UNSEEN_SHORT),
                     track, (self.from_s, self.to_s), nominal=expected.at_s)


def _never(wanted: _Wanted, responses: Sequence[Response], end_s: float, is_sequence: bool) -> Check:
    check, watch = wanted.unjudged(), wanted.watch
    if found := list(filter(wanted.is_met_by, responses)):
        time_s = found[0]["reported_s"]
        return check.judged(False, wanted.listed(found), f"at {seconds_text(time_s - wanted.origin_s)}",
                            cause=causes.why_early(watch, responses, time_s, wanted.origin_s))
    # With no start to the window, what counts is how the contact stood at time zero.
    if watch.contact and watch.was_operated(responses, wanted.from_s if math.isfinite(wanted.from_s) else 0.0):
        state = "closed" if watch.closed else "open"
        return check.judged(False, f"it was already {state}", f"already {state}", cause=causes.already(watch))
    if wanted.from_s >= end_s or end_s + _END_SLACK_S < wanted.to_s < math.inf:
        text = f"none, but it ended at {seconds_text(end_s - wanted.origin_s)}"
        if is_sequence or wanted.from_s >= end_s:  # a record's length is not the plan's to choose
            return check.judged(False, text, text,
                                cause="The test ended before the window did. Lengthen the test, or shorten the window.")
        return check.judged(True, text, text, track=None)
    return check.judged(True, "none", "none", track=None)


def _met(wanted: _Wanted, time_s: float) -> Check:
    own_s, nominal_s = round(time_s - wanted.origin_s, 6), wanted.expected.at_s
    deviation = "" if nominal_s is None else time_deviation_text(own_s, nominal_s)
    return wanted.unjudged().judged(True, f"at {seconds_text(own_s)}", seconds_text(own_s), deviation, value=own_s)


def _missed(wanted: _Wanted, spare: Sequence[Response], responses: Sequence[Response]) -> Check:
    check, watch, origin_s = wanted.unjudged(), wanted.watch, wanted.origin_s
    matching = [one["reported_s"] for one in spare if wanted.matches(one) and one["reported_s"] >= wanted.earliest_s]
    if not matching:
        similar = [response for response in spare if response["type"] == wanted.expected.event]
        instead = f". Instead: {wanted.listed(similar)}" if similar else ""
        return check.judged(False, f"it did not come{instead}", "it did not come",
                            cause=causes.why_missing(watch, responses, origin_s, wanted.end_s, origin_s))
    time_s = min(matching, key=lambda time_s: max(wanted.from_s - time_s, time_s - wanted.to_s))
    own_s, is_early, nominal_s = round(time_s - origin_s, 6), time_s < wanted.from_s, wanted.expected.at_s
    miss = f"{seconds_text(wanted.from_s - time_s)} early" if is_early else f"{seconds_text(time_s - wanted.to_s)} late"
    driver = causes.why_early(watch, responses, time_s, origin_s) if is_early else None
    cause = (f"{driver} If that is the right function, its delay or pickup is set too low." if driver else
             f"The relay is {'faster' if is_early else 'slower'} than the plan allows. Compare its delay and pickup "
             "with the plan's.")
    return check.judged(False, f"it came at {seconds_text(own_s)}, which is {miss}", seconds_text(own_s),
                        miss if nominal_s is None else time_deviation_text(own_s, nominal_s), value=own_s, cause=cause)


def check_expectations(expectations: Sequence[Expectation], run: Playback, sees_events: bool, end_s: float,
                       spans: Sequence[Span] = ()) -> list[Check]:
    """One response meets only one expectation; the tightest choose first."""
    spare, met = list(run.responses), {}
    everything = [_Wanted(expected, spans) for expected in expectations]
    for wanted in sorted(everything, key=lambda wanted: (wanted.to_s, -len(wanted.expected.model_fields_set))):
        if not wanted.expected.never and (response := next(filter(wanted.is_met_by, spare), None)):
            spare.remove(response)
            met[wanted] = response["reported_s"]
    checks = []
    for wanted in everything:
        if wanted.expected.event and not sees_events:
            checks.append(replace(wanted.unjudged(), track=None))
        elif wanted.expected.never:
            checks.append(_never(wanted, run.responses, end_s, bool(spans)))
        elif wanted in met and (sooner := wanted.sooner(spare, met[wanted])):
            checks.append(_missed(wanted, sooner[:1], run.responses))
        else:
            checks.append(_met(wanted, met[wanted]) if wanted in met else _missed(wanted, spare, run.responses))
    return checks


def check_answer(answer: Mapping[str, Any], run: Playback, sees_failures: bool) -> Check:
    """Against the truth of a simulation."""
    n_failures = len(answer["failures"])
    located = {0: "no failure is reported", 1: "the failure is located and counted"}.get(
        n_failures, f"all {n_failures} failures are located and counted")
    trip = {True: ", and it trips", False: ", and no trip", None: ""}[answer.get("trip")]
    check = Check(located + trip, UNSEEN, "skip",
                  Row("failures located", f"{n_failures or 'none'}{trip}", UNSEEN_SHORT))
    if not sees_failures:
        return check
    result = score(answer, run.events)
    if not result.right:
        problems = "; ".join(result.problems)
        return check.judged(False, problems, "other than that", cause=f"{problems[:1].upper()}{problems[1:]}.")
    delays = ", ".join(map(seconds_text, result.delays_s))
    slowest_s = max(result.delays_s, default=None)
    short = "none" if slowest_s is None else f"{n_failures}, within {seconds_text(slowest_s)}"
    return check.judged(True, f"after {delays}" if delays else "none", short, value=slowest_s)
