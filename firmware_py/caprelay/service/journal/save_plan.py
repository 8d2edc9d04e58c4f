"""When to store the state although there is no event to store with it."""

from __future__ import annotations

FIRST_GAP_S = 0.5
LONGEST_GAP_S = 600.0
_CONTACT_GAP_S = 5.0


class SavePlan:
    """Often while the baseline is new, then ever more rarely, to spare the card. Times count samples."""

    def __init__(self) -> None:
        self._saved_s = 0.0
        self._gap_s = FIRST_GAP_S
        self._contacts = 0

    def is_due(self, elapsed_s: float, contacts: int) -> bool:
        # A latch may move a contact without making an event.
        gap_s = self._gap_s if contacts == self._contacts else min(self._gap_s, _CONTACT_GAP_S)
        return elapsed_s - self._saved_s >= gap_s

    def note(self, elapsed_s: float, contacts: int, eventful: bool) -> None:
        self._saved_s, self._contacts = elapsed_s, contacts
        self._gap_s = FIRST_GAP_S if eventful else min(2 * self._gap_s, LONGEST_GAP_S)
