"""Runs a relay over a whole source, as fast as it can."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

from caprelay.common.errors import InputError
from caprelay.common.samples import Source
from caprelay.relay.events import Event
from caprelay.relay.offline.opening import Opening, read_opening
from caprelay.relay.record_checks import BreakerWatch, wrong_units
from caprelay.relay.relay import Relay

_log = logging.getLogger(__name__)


def _is_wiring(event: Event) -> bool:
    return event.details.get("element") == "wiring"


def _is_armed(zone: dict[str, Any]) -> bool:
    return bool(zone.get("locator", {}).get("armed"))


def play(relay: Relay, source: Source, *, reference: Source | None = None,
         ahead: Source | None = None, hidden_elements: dict[str, float] | None = None) -> Iterator[Event]:
    """The events, in order. Raises InputError when the inputs never come to fit a bank.

    While a bank's wiring is in doubt the events are held back, since wrong wiring would make them wrong.
    A record that only starts inside a disturbance gives them all in the end.

    `reference` is a record of the same banks when healthy. The first seconds are read ahead of the relay: from `ahead`,
    which has the same samples, if `source` looks at the relay between its blocks.

    `hidden_elements`, if given, gets each bank whose first seconds could show a step, and the largest that noise hides.
    """
    for bank_zone in relay.settings.banks:
        for warning in wrong_units(bank_zone, source.layout):
            _log.warning("%s: %s", bank_zone.name, warning)
    breakers = {zone.name: BreakerWatch(zone, source.layout) for zone in relay.settings.banks}
    doubts: dict[str, str] = {}
    faulted: set[str] = set()
    held: list[Event] = []
    first_seconds, blocks = read_opening(ahead or source)
    opening = Opening(relay, first_seconds, reference)
    if hidden_elements is not None:
        hidden_elements.update(opening.hidden_elements)
    for block in source.blocks() if ahead else blocks:
        for breaker in breakers.values():
            breaker.see(block)
        for event in opening.process(block):
            if not _is_wiring(event):
                held.append(event)
            elif event.type == "alarm":
                doubts[event.bank] = event.details["message"]
            else:
                doubts.pop(event.bank, None)
        # A fault that is there from the start also fails the wiring check, but only a fault trips on the nameplate.
        faulted |= {event.bank for event in held
                    if event.type == "trip" and event.details["element"] == "rack_fault"}
        for bank in faulted & set(doubts):
            del doubts[bank]
        if not doubts:
            yield from held
            held.clear()
    status = relay.status()
    _refuse_misfit(relay, source, status, _breaker_doubts(breakers, status) | doubts)
    _warn_of_limits(status, breakers, opening.hidden_elements)


def _breaker_doubts(breakers: dict[str, BreakerWatch], status: dict[str, Any]) -> dict[str, str]:
    # After a trip, current through an open breaker may be a breaker failure.
    return {name: f"the bank carries current, but {breaker.advice()}" for name, breaker in breakers.items()
            if breaker.never_closed and breaker.carries_current(status) and not status["zones"][name]["trips"]}


def _refuse_misfit(relay: Relay, source: Source, status: dict[str, Any], doubts: dict[str, str]) -> None:
    if not status["frequency_in_range"] and not any(map(_is_armed, status["zones"].values())):
        raise InputError(f"{source.layout.name}: runs at {status['frequency_hz']:.0f} Hz, but {relay.settings.origin} "
                         f"is for {relay.settings.frequency_hz:g} Hz. Correct frequency_hz, or the record's rate.")
    for bank, message in doubts.items():
        raise InputError(f"{source.layout.name}: does not fit bank {bank!r} of {relay.settings.origin}: {message}")


def _warn_of_limits(status: dict[str, Any], breakers: dict[str, BreakerWatch],
                    hidden_elements: dict[str, float]) -> None:
    for name, zone in status["zones"].items():
        locator = zone.get("locator", {})
        if locator.get("state") == "blind":
            _log.warning("%s: the wired channels cannot locate failures; `caprelay check` says why", name)
        elif locator and not _is_armed(zone) and name in hidden_elements:
            if hidden_elements[name] > 1:
                _log.warning("%s: in a record this short, noise can hide a step of up to %.1f elements", name,
                             hidden_elements[name])
        elif locator and not _is_armed(zone):
            cause = f": {breakers[name].advice()}" if breakers[name].never_closed else (
                ". With two such cycles, --reference compares it with a healthy record")
            _log.warning("%s: the record has no five steady cycles of energised bank, so nothing could "
                         "be located%s", name, cause)
        elif locator.get("state") == "investigating":
            _log.warning("%s: the record ends while a possible step is still being weighed", name)
