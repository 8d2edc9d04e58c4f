"""Requests the lines of contacts and status inputs, and hands them to compiled code."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from caprelay.drivers.board import Board
from caprelay.drivers.contact_driver import ContactDriver, StatusInputs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Contact:
    name: str
    pin: str
    bit: int  # in the core's contacts
    held: bool = False  # disarmed: its line is kept low


@dataclass(frozen=True)
class StatusInput:
    id: str
    pin: str
    debounce_s: float


@contextmanager
def open_contacts(board: Board, contacts: Sequence[Contact]) -> Iterator[ContactDriver]:
    """The lines and the heartbeat start low and end low. A Pi would keep driving a line that is only released."""
    with board.outputs([*(contact.pin for contact in contacts), "heartbeat"]) as lines:
        *places, heartbeat = lines.places
        routes = [(*place, contact.bit) for place, contact in zip(places, contacts, strict=True) if not contact.held]
        driver = ContactDriver(routes, heartbeat, sum(1 << each.bit for each in contacts if each.name == "alarm"))
        if held := [contact.name for contact in contacts if contact.held]:
            log.info("monitoring only: %s will not operate until [board] armed = true.", ", ".join(held))
        try:
            yield driver
        finally:
            driver.release()


def open_status(stack: ExitStack, board: Board, inputs: Sequence[StatusInput], poll_s: float) -> StatusInputs:
    """An optocoupler pulls the line low when the input is energised, which reads as 1."""
    lines = stack.enter_context(board.inputs([wire.pin for wire in inputs], active_low=True))
    return StatusInputs([(*place, round(wire.debounce_s / poll_s))
                         for place, wire in zip(lines.places, inputs, strict=True)])
