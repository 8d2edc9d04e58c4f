"""Why a relay missed what a test expected, as far as its responses show."""

from __future__ import annotations

from collections.abc import Sequence

from caprelay.bench.plan.checks import seconds_text
from caprelay.bench.responses import CONTACT, PICKUP, Response, describe_response
from caprelay.bench.watch import Watch, fold

_TOGETHER_S = 0.01  # a contact follows its function within this
_VERBS = {"trip": "tripped", "alarm": "alarmed"}


def _operations(watch: Watch, responses: Sequence[Response], from_s: float, to_s: float) -> list[Response]:
    """The trips and alarms of other functions."""
    own = fold(watch.element).removesuffix(f"-{PICKUP}")
    return [response for response in responses if response["type"] in _VERBS and "element" in response
            and from_s <= response["reported_s"] <= to_s and fold(response["element"]) != own]


def operated_by(watch: Watch, responses: Sequence[Response], time_s: float) -> str | None:
    """The function that moved a contact at that time; on a real rig, another contact that closed with it."""
    if not watch.contact:
        return None
    if near := _operations(watch, responses, time_s - _TOGETHER_S, time_s + 1e-6):
        return str(near[-1]["element"])
    if any(response["type"] != CONTACT for response in responses):
        return None
    return next((f"the function on contact {response.get('label', response['contact'])}" for response in responses
                 if response["closed"] and not watch.is_about(response)
                 and abs(response["reported_s"] - time_s) <= _TOGETHER_S), None)


def already(watch: Watch) -> str:
    if watch.contact:
        return (f"Contact {watch.contact} was {'closed' if watch.closed else 'open'} before it was asked to be. It may "
                "be latched, be wired the other way round, or operate in the normal state.")
    return f"{watch} had operated before it was asked to. Check the normal state."


def why_early(watch: Watch, responses: Sequence[Response], time_s: float, origin_s: float = 0.0) -> str | None:
    driver = operated_by(watch, responses, time_s)
    return driver and f"{driver[0].upper()}{driver[1:]} operated first, at {seconds_text(time_s - origin_s)}."


def why_missing(watch: Watch, responses: Sequence[Response], from_s: float, to_s: float, origin_s: float = 0.0) -> str:
    if watch.contact and watch.was_operated(responses, from_s):
        return already(watch)
    if others := _operations(watch, responses, from_s, to_s):
        first = others[0]
        return f"{first['element']} {_VERBS[first['type']]} first, at {seconds_text(first['reported_s'] - origin_s)}."
    for response in responses:
        if from_s <= response["reported_s"] <= to_s and not watch.is_about(response):
            return (f"The relay's first response was another: {describe_response(response)} at "
                    f"{seconds_text(response['reported_s'] - origin_s)}.")
    return "The relay did not respond. Check that the function is on, and its setting, scales and wiring."
