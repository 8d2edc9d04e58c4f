"""What comes back from a rig: the responses of the relay under test, and how well the updates kept time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from caprelay.bench.programme import Frames
from caprelay.bench.rig_file import Rig
from caprelay.relay.events import describe

# An event's JSON object. A contact that moves is one too, of type "contact"; its "label" is the plan's spelling.
Response = dict[str, Any]

CONTACT = "contact"
PICKUP = "pickup"  # the type of event that only the bench sees
_LONGEST_HOLE_S = 0.002


def contact_response(name: str, closed: bool, time_s: float) -> Response:
    return {"type": CONTACT, "contact": name, "closed": closed, "reported_s": round(time_s, 6)}


def describe_response(response: Response) -> str:
    if response["type"] == CONTACT:
        return f"contact {response.get('label', response['contact'])} {'closes' if response['closed'] else 'opens'}"
    return describe(response)


class Counts(Protocol):
    """Of a rig's updates."""

    n_updates: int
    n_late: int
    worst_late_ns: int


class Deck(Protocol):
    """A rig that is playing. Responses are timed from the source's first sample at the output terminals."""

    contact_names: tuple[str, ...]

    @property
    def player(self) -> Counts: ...

    def write(self, frames: Frames) -> list[Response]:
        """Play these next, waiting for room if need be, and return the relay's responses meanwhile."""

    def finish(self) -> list[Response]:
        """Wait for the last frame, and return the remaining responses."""


@dataclass(frozen=True)
class Timing:
    n_updates: int
    n_late: int
    worst_late_s: float
    trusted: bool

    @classmethod
    def of(cls, player: Counts, rig: Rig) -> Timing:
        if rig.tables.sound:  # its own clock times every update, and only an xrun can spoil them
            return cls(player.n_updates, player.n_late, 0.0, not player.n_late)
        worst_s = player.worst_late_ns * 1e-9
        trusted = player.n_late <= rig.tables.max_late_fraction * player.n_updates and worst_s <= _LONGEST_HOLE_S
        return cls(player.n_updates, player.n_late, worst_s, trusted)

    def describe(self) -> str:
        if not (self.trusted or self.worst_late_s):
            return ("The sound interface was not served in time, and broke the waveforms off. So this run does not "
                    "count. Stop other work, and play it again.")
        counts = f"{self.n_late} of {self.n_updates} updates were late, the worst by {self.worst_late_s * 1e6:.0f} µs."
        return counts if self.trusted else (
            f"{counts} The waveforms were distorted, so this run does not count. "
            "Lower update_hz, or give the loop a real-time kernel and a CPU of its own.")


@dataclass(frozen=True)
class Playback:
    """One run. Times count from the record's first sample, and are negative while the relay settles."""

    responses: list[Response]
    contact_names: tuple[str, ...]
    timing: Timing

    @property
    def answers(self) -> list[Response]:
        """`responses`, under the name that they have in the JSON of `caprelay bench`."""
        return self.responses

    @property
    def events(self) -> list[Response]:
        """The relay's events as JSON objects. Only the virtual rig sees them."""
        return [response for response in self.responses if response["type"] != CONTACT]

    @property
    def contacts(self) -> list[Response]:
        return [response for response in self.responses if response["type"] == CONTACT]

    def closed_s(self, contact: str) -> float | None:
        """When a contact first closed, or None if it never did."""
        if contact not in self.contact_names:
            raise KeyError(f"the rig senses no contact {contact!r}, only: {', '.join(self.contact_names)}")
        return next((a["reported_s"] for a in self.contacts if a["contact"] == contact and a["closed"]), None)
