"""The one contact or protection function that a test waits for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from caprelay.bench.responses import Response
from caprelay.settings.outputs import contact_name


def fold(text: object) -> str:
    """Without what people spell in different ways: letter case and separators. I> is not I>>, nor -5 +5."""
    return "-".join(re.findall(r"[^\W_]+|[<>+=]+|(?<!\S)-(?=\d)", str(text).casefold()))


class Watch(NamedTuple):
    """A contact counts as operated while its state is `closed`."""

    contact: str | None = None
    element: str | None = None
    zone: str | None = None
    closed: bool = True

    def __str__(self) -> str:
        return f"contact {self.contact}" if self.contact else str(self.element)

    def is_about(self, response: Response) -> bool:
        if self.contact:
            return response.get("contact") == contact_name(self.contact)
        return ("element" in response and fold(response["element"]) == fold(self.element)
                and (self.zone is None or fold(response["bank"]) == fold(self.zone)))

    def moves(self, responses: Sequence[Response]) -> list[tuple[float, bool]]:
        """When it operated (True) and released."""
        return [(response["reported_s"],
                 response["closed"] == self.closed if self.contact else response["type"] != "cleared")
                for response in responses if self.is_about(response)]

    def was_operated(self, responses: Sequence[Response], time_s: float) -> bool:
        """A contact that has not moved is open."""
        before = [operated for move_s, operated in self.moves(responses) if move_s <= time_s]
        return before[-1] if before else not self.closed

    def operated_s(self, responses: Sequence[Response], from_s: float) -> float | None:
        """The first moment, from `from_s` on, at which it stood operated."""
        if self.was_operated(responses, from_s):
            return from_s
        return next((move_s for move_s, operated in self.moves(responses) if operated and move_s > from_s), None)
