"""Which events of a journal are wanted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

EventDict = dict[str, Any]

EVENT_TYPES = ("element_failure", "fuse_blown", "unexplained_step", "alarm", "trip", "cleared", "restarted",
               "clock_set", "reset", "repaired", "null_unbalance", "settings_changed", "settings_refused",
               "failure_confirmed", "failure_withdrawn", "passing_step")


@dataclass(frozen=True)
class Query:
    """`after` and `before` are sequence numbers and exclude themselves.

    `since` (included) and `until` (excluded) are times as events spell them. `first` or `last` keeps only
    that many of the oldest or the newest matches.
    """

    after: int = 0
    before: int | None = None
    types: tuple[str, ...] = ()
    bank: str | None = None
    phase: str | None = None
    since: str | None = None
    until: str | None = None
    first: int | None = None
    last: int | None = None

    def matches(self, event: EventDict) -> bool:
        return (
            event["sequence"] > self.after
            and (self.before is None or event["sequence"] < self.before)
            and (not self.types or event["type"] in self.types)
            and (self.bank is None or event["bank"].casefold() == self.bank.casefold())
            and (self.phase is None or event["phase"] == self.phase)
            and (self.since is None or event["time"] >= self.since)
            and (self.until is None or event["time"] < self.until)
        )

    def sql(self) -> tuple[str, list[object]]:
        """What `matches` tests, as a WHERE clause and its values."""
        tests = {
            "sequence > ?": self.after, "sequence < ?": self.before, "bank = ?": self.bank and self.bank.casefold(),
            "phase = ?": self.phase, "time >= ?": self.since, "time < ?": self.until,
        }
        clauses = [clause for clause, value in tests.items() if value is not None]
        values: list[object] = [value for value in tests.values() if value is not None]
        if self.types:
            clauses.append(f"type IN ({', '.join('?' * len(self.types))})")
        return " AND ".join(clauses), [*values, *self.types]
