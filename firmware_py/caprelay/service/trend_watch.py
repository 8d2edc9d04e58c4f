"""Takes a reading of each bank every half hour, and every few hours asks the slow estimator what is new."""

from __future__ import annotations

import logging
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

from caprelay.analysis.trend.estimator import SlowEstimator
from caprelay.analysis.trend.logged import REVIEWED_S, LoggedBank, event_query
from caprelay.analysis.trend.readings import HOUR_S, Reading
from caprelay.common.samples import Block, Layout
from caprelay.records.journal.query import EventDict, Query
from caprelay.records.journal.trend_log import READING_EVERY_S, TrendLog
from caprelay.relay.events import LOCATED_TYPES, Finding, place_of
from caprelay.relay.offline.residuals import can_locate
from caprelay.relay.offline.stretches import StretchFinder
from caprelay.relay.relay import Relay
from caprelay.service.clock import Clock
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings

TURN_S = 10.0
_READING_S = 0.5
_REVIEW_EVERY_S = 3 * HOUR_S
_SPOILING_ALARMS = {"leakage", "blind", "wiring"}

log = logging.getLogger(__name__)


class Host(Protocol):
    """The running relay."""

    @property
    def settings(self) -> Settings: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def state(self) -> str: ...

    def status(self) -> dict[str, Any]: ...

    def stored_state(self, bank: str) -> dict[str, Any]:
        """That bank's part of the last checkpoint."""

    def recent(self, seconds: float) -> Block: ...

    def events(self, query: Query) -> Iterator[EventDict]: ...

    def recount(self, findings: Sequence[Finding], stored: dict[str, Any]) -> None:
        """Journal them, and change the counts to match, unless those are no longer as in `stored`."""


def has_same_counts(now: dict[str, Any], stored: dict[str, Any]) -> bool:
    return bool(now["fingerprint"] == stored["fingerprint"] and now["signals"]["tallies"]
                == stored["signals"]["tallies"])


def change_counts(relay: Relay, findings: Sequence[Finding]) -> None:
    for kind, zone, fields in findings:
        if kind in (*LOCATED_TYPES, "failure_withdrawn"):
            relay.recount(zone, place_of(fields, "-"), fields["count"] if kind in LOCATED_TYPES else -fields["count"],
                          fuses=fields.get("of", kind) == "fuse_blown")


def _with_confirmations(findings: Sequence[Finding]) -> list[Finding]:
    """What has stood for a day is confirmed as soon as it is reported."""
    return [*findings, *(
        Finding("failure_confirmed", zone, {key: value for key, value in fields.items() if key != "change_pu"}
                | {"of": kind}) for kind, zone, fields in findings if kind in LOCATED_TYPES)]


class _Bank:
    def __init__(self, trend_log: TrendLog, zone: BankZone, layout: Layout) -> None:
        self.logged, self.estimator = LoggedBank(trend_log, zone), SlowEstimator(zone)
        self.finder = StretchFinder(self.estimator.residuals, layout, 2)
        self.read_at: int | None = None  # which half hour
        self.reviewed_at: int | None = None


class TrendWatch:
    """Nothing here can stop protection: any trouble becomes an alarm."""

    def __init__(self, host: Host, folder: Path) -> None:
        self._host, self._log = host, TrendLog(folder)
        self._settings: Settings | None = None
        self._banks: dict[str, _Bank] = {}
        self._trouble = ""

    def alarms(self) -> dict[str, str]:
        return {"trend log": self._trouble} if self._trouble else {}

    def run(self, stopping: threading.Event, clock: Clock) -> None:
        while not stopping.wait(TURN_S):
            self.turn(clock.now().utc_s)

    def turn(self, now_s: float) -> None:
        try:
            if self._host.state == "running":
                self._turn(now_s)
        except Exception as error:
            if not self._trouble and not isinstance(error, sqlite3.Error):
                log.exception("the slow estimator met an error. Protection goes on.")
            self._trouble = f"{error}. Until it clears, a failure at switch-on may go uncounted."
            if type(error) is sqlite3.DatabaseError:  # its subclasses are of a full or locked disk
                self._start_again()

    def _start_again(self) -> None:
        try:
            self._log.set_aside()
        except OSError as error:
            self._trouble = f"is damaged, and cannot be moved aside: {error.strerror}."

    def _turn(self, now_s: float) -> None:
        host = self._host
        if host.settings is not self._settings:
            settings = host.settings
            self._banks = {zone.name: _Bank(self._log, zone, host.layout) for zone in settings.banks
                           if can_locate(zone)}
            self._settings = settings
        for name, bank in self._banks.items():
            if bank.read_at == int(now_s // READING_EVERY_S) or not self._is_settled(name):
                continue
            stored = host.stored_state(name)
            epoch = zlib.crc32(repr((stored["fingerprint"], stored.get("scaling"))).encode())
            if not self._read(bank, stored["signals"]["tallies"], now_s, epoch):
                continue
            if bank.reviewed_at != (period := int(now_s // _REVIEW_EVERY_S)):
                bank.reviewed_at = period
                events = host.events(event_query(now_s - REVIEWED_S))
                if findings := bank.logged.review(bank.estimator, events, stored["signals"]["tallies"], now_s, epoch):
                    host.recount(_with_confirmations(findings), stored)
            self._trouble = ""

    def _is_settled(self, name: str) -> bool:
        """Whether the locator has nothing in hand, so that its counts are those of the samples."""
        zone = self._host.status()["zones"][name]
        return zone["locator"]["state"] == "watching" and not _SPOILING_ALARMS & set(zone["alarms"]) and not any(
            place["provisional"] for place in zone["locator"]["locations"])

    def _read(self, bank: _Bank, tallies: Sequence[float], now_s: float, epoch: int) -> bool:
        block, judge = self._host.recent(_READING_S), bank.estimator.judge
        stretches = bank.finder.find(block)
        if len(stretches) != 1 or stretches[0].end - stretches[0].first < len(block) / 2:
            return False
        bank.read_at = int(now_s // READING_EVERY_S)
        judge.explainer.restore(tallies)
        bank.logged.add(Reading(now_s, stretches[0].waves, stretches[0].frequency_pu, judge.counts, judge.changes),
                        epoch, len(self._banks))
        return True
