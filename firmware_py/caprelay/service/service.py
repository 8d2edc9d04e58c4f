"""The running relay: takes the core's events to the journal, and answers for the relay to everyone else."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, Self

from caprelay.analysis.times import time_text
from caprelay.bank.locations import find_location
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Layout, Loop
from caprelay.core.engine import Engine
from caprelay.records.journal.oscillograms import find_record
from caprelay.records.journal.query import EventDict, Query
from caprelay.relay.builder import Builder
from caprelay.relay.events import Finding
from caprelay.relay.relay import Relay
from caprelay.service.alarms import StandingAlarms, name_alarms
from caprelay.service.clock import LONG_ABSENCE_S, STEP_S, Clock, Moment, seconds_between, step_between
from caprelay.service.core_run import CoreRun
from caprelay.service.journal.follow_ups import FollowUps
from caprelay.service.journal.journal import Journal
from caprelay.service.journal.save_plan import SavePlan
from caprelay.service.journal.stamps import Stamper
from caprelay.service.oscillography import Recorder
from caprelay.service.outcomes import Outcome, after_repair, after_reset
from caprelay.service.reload import check_reloadable, settings_digest
from caprelay.service.state_folder import claim
from caprelay.service.trend_watch import TrendWatch, change_counts, has_same_counts
from caprelay.settings.file import Settings, load_settings

POLL_S = 0.02
STALL_S = 5.0
_FORGET_AFTER_S = 1.0  # by then no thread is still reading the core that a reload replaced
MAX_NOTE_CHARS = 1000

Happening = tuple[str, dict[str, Any]]  # an event of the service's own: its type and its fields

log = logging.getLogger(__name__)


class Companion(Protocol):
    """Something that works beside the loop on the same core, as GOOSE does."""

    def start(self, relay: Relay, engine: Engine) -> None: ...

    def replace(self, relay: Relay) -> None: ...

    def stop(self) -> None: ...


class Service:
    """Every public method is safe from any thread. `on_event` gets each event once stored, and must not wait.

    `links` holds health reports by name; their "alarms" become events, as the loop's do. `free_memory` is called
    before a reload builds its relay, and after it.
    """

    def __init__(self, settings: Settings, loop: Loop, state_dir: Path, *,
                 extras: Sequence[Callable[[Builder], None]] = (),
                 on_event: Callable[[EventDict], None] | None = None, clock: Clock | None = None,
                 free_memory: Callable[[], None] = lambda: None) -> None:
        self.state_dir, self._free_memory = state_dir, free_memory
        self.last_readers = ExitStack()  # closed after the last event is stored, while the journal is still open
        self.links: dict[str, Callable[[], dict[str, Any]]] = {}
        self.companions: list[Companion] = []  # add to it before the start, and `attach` after
        self._loop, self._extras, self._on_event, self._clock = loop, extras, on_event, clock or Clock()
        self._core = CoreRun(lambda: Relay(settings, loop.layout, extras), loop)
        self._digest = settings_digest(settings)
        self._stamper = Stamper(loop.layout, self._clock.now())
        self.trend = TrendWatch(self, state_dir)
        self._turn = threading.RLock()  # one thread at a time takes events from the core
        self._stopping = threading.Event()
        self._undo = ExitStack()
        self._saves = SavePlan()
        self._settings_stored = False
        self._finished = False
        self._n_lost = 0
        self._forget_at_s = math.inf
        self._advanced_s = self.polled_s = time.monotonic()

    @property
    def relay(self) -> Relay:
        return self._core.relay

    @property
    def settings(self) -> Settings:
        return self.relay.settings

    @property
    def layout(self) -> Layout:
        return self._loop.layout

    @property
    def state(self) -> str:
        if self._stopping.is_set():
            return "stopped"
        if self._finished:
            return "finished"
        return "stalled" if self.polled_s - self._advanced_s > STALL_S else "running"

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        with ExitStack() as undo:
            undo.enter_context(claim(self.state_dir))
            self.journal = Journal(self.state_dir)
            undo.callback(self.journal.close)
            undo.callback(self.last_readers.close)
            happenings = self._carry_on(self.journal.saved)
            self._recorder = Recorder(self.state_dir, self.settings, self.layout, self._core.history)
            undo.callback(self._recorder.close)
            self._start_loop()
            undo.callback(self._wind_down)
            self._advanced_s = time.monotonic()
            self._poll(happenings, save=True)
            for name, work in (("service", self._run), ("trend", lambda: self.trend.run(self._stopping, self._clock))):
                thread = threading.Thread(target=work, name=name, daemon=True)
                thread.start()
                undo.callback(thread.join)
            undo.callback(self._stopping.set)
            self._undo = undo.pop_all()

    def stop(self) -> None:
        self._undo.close()

    def _carry_on(self, saved: dict[str, Any]) -> list[Happening]:
        away_s = seconds_between(Moment(*saved["moment"]), self._clock.now()) if saved else None
        same_settings = saved.get("settings") == self._digest
        self._core.carry_on(saved, LONG_ABSENCE_S if away_s is None else away_s, same_settings)
        self._alarms = StandingAlarms(saved.get("alarms", {}), time.monotonic())
        self._stamper.follow_ups = FollowUps(saved.get("reports", ()))
        self.journal.damage = self.journal.damage or saved.get("damage")
        if not saved:
            return []
        clean = saved["stopped"]
        happenings: list[Happening] = [("restarted", {
            "clean": clean, "away_s": away_s and round(away_s, 3),
            "message": "after an orderly stop" if clean else "after a crash or a loss of power"})]
        if same_settings:
            return happenings
        kind, fields = self._settings_change(saved["settings"])
        for name, old in self._core.renamed.items():
            fields["message"] += f". {old} is now {name}, and keeps its counts"
        return [*happenings, (kind, fields)]

    def _settings_change(self, previous: str, **fields: Any) -> Happening:
        return "settings_changed", {"previous": previous, "message": f"from {previous} to {self._digest}", **fields}

    def _start_loop(self) -> None:
        with ExitStack() as looping:
            for companion in self.companions:
                companion.start(self.relay, self._core.fed)
                looping.callback(companion.stop)
            self._loop.start(self._core.fed)
            looping.callback(self._loop.stop)
            self._looping = looping.pop_all()

    def attach(self, companion: Companion) -> None:
        """Start a companion beside the running loop."""
        with self._turn:
            companion.start(self.relay, self._core.fed)
            self._looping.callback(companion.stop)
            self.companions.append(companion)

    def _wind_down(self) -> None:
        with self._turn:
            try:
                self._looping.close()
            finally:
                self._stopping.set()
                self._poll(save=True, last=True)

    def _run(self) -> None:
        failed = False
        while not self._stopping.wait(POLL_S):
            try:
                self._poll()
                self._forget_replaced_core()
                failed = False
            except Exception:
                if not failed:
                    log.exception("the service met an error. Protection goes on.")
                failed = True

    def _forget_replaced_core(self) -> None:
        with self._turn:
            if time.monotonic() > self._forget_at_s:
                self._forget_at_s = math.inf
                self._core.fed.forget_replaced()
                self._free_memory()

    def _poll(self, happenings: Sequence[Happening] = (), *, save: bool = False, last: bool = False,
              zone: str | None = None, taken: Sequence[EventDict] = ()) -> list[EventDict]:
        """Collect from the core, and store what is new. Returns the events of `happenings`, which are `zone`'s.

        `taken` are events that have left the core already.
        """
        with self._turn:
            core, rate_hz, now_s = self._core, self.layout.rate_hz, time.monotonic()
            health = self._loop.health()
            finished, end = bool(health.get("finished")), core.history.end
            troubles = self._troubles(health, now_s)
            # After a record's end, telling the core takes lost samples, which would wipe its last measurements.
            if not (self._finished and self._alarms.standing):
                self.relay.set_service_alarm(bool(self._alarms.standing))
            contacts = self.relay.engine.snapshot()[1]
            save = save or finished > self._finished or self._saves.is_due(end / rate_hz, contacts)
            found = core.collect(thorough=save)
            if core.history.end > end:
                self._advanced_s = now_s
            self._stamper.elapsed_s = core.history.end / rate_hz
            troubles += self._read_clock()
            asked = [self._stamper.own(kind, zone or self.settings.name, fields) for kind, fields in happenings]
            own = [self._stamper.own(kind, self.settings.name, fields) for kind, fields in troubles]
            detected = [*taken, *(self._stamper.from_core(event, core.offset / rate_hz) for event in found)]
            self._recorder.trigger(detected, self.journal.last_sequence + len(asked) + 1)
            if save or asked or detected or own:
                self._store(asked + detected + own, last)
                self._saves.note(self._stamper.elapsed_s, contacts, eventful=bool(asked or detected))
            self.journal.poll()
            self._recorder.poll(cut_short=finished)
            if finished > self._finished:
                log.info("%s has ended. The relay keeps running until it is stopped.", self.layout.name)
            self._finished, self.polled_s = finished, now_s
            return asked

    def _troubles(self, health: dict[str, Any], now_s: float) -> list[Happening]:
        reports = [health, *(report() for report in list(self.links.values()))]
        present = name_alarms(text for report in reports for text in report.get("alarms", ()))
        present |= self.journal.alarms() | self._recorder.alarms() | self.trend.alarms()
        if self.state == "stalled":
            present["loop stalled"] = "the core is getting no samples, so nothing is protected."
        if self._core.unused_counts:
            present["counts not in use"] = self._core.unused_counts
        n_before, self._n_lost = self._n_lost, self.relay.engine.context.reports.overflows + self.journal.n_dropped
        if self._n_lost > n_before or (self.journal.n_dropped and "journal unwritable" in present):
            present["events lost"] = f"{self._n_lost} events came faster than they could be stored."
        return self._alarms.update(present, now_s)

    def _read_clock(self) -> list[Happening]:
        before, self._stamper.now = self._stamper.now, self._clock.now()
        step_s = step_between(before, self._stamper.now)
        if abs(step_s) < STEP_S:
            return []
        return [("clock_set", {"step_s": round(step_s, 3), "message": f"the clock jumped by {step_s:+.3f} s"})]

    def _store(self, events: list[EventDict], last: bool) -> None:
        for event in events:
            event["settings"] = self._digest
        facts: dict[str, Any] = {"saved": self._core.as_saved() | {
            "settings": self._digest, "moment": self._stamper.now, "stopped": last,
            "alarms": self._alarms.standing, "damage": self.journal.damage,
            "reports": self._stamper.follow_ups.as_saved(),
        }}
        if not self._settings_stored:
            facts[f"settings {self._digest}"] = self.settings.document
        try:
            facts["saved"]["status"] = self.status()
        except Exception:
            # The core has let go of these events, so nothing may come between them and the journal.
            log.exception("the status could not be read, and is not stored. Protection goes on.")
        self.journal.commit(events, facts)
        self._settings_stored = True
        if self._on_event:
            for event in events:
                self._on_event(event)

    def status(self) -> dict[str, Any]:
        """The relay's status, and under "service" that of all around it."""
        now = self._clock.now()
        status = self.relay.status()
        status["elapsed_s"] += self._core.offset / self.layout.rate_hz
        return status | {"service": {
            "state": self.state, "time": time_text(now.utc_s), "clock_synchronised": now.synchronised,
            "alarms": [{"element": element, "message": text} for element, text in self._alarms.standing.items()],
            "loop": self._loop.health(), "last_sequence": self.journal.last_sequence, "settings": self._digest,
            "links": {name: report() for name, report in list(self.links.items())},
        }}

    def events(self, query: Query) -> Iterator[EventDict]:
        return self.journal.events(query)

    def recent(self, seconds: float) -> Block:
        return self._core.history.recent(round(seconds * self.layout.rate_hz))

    def record_path(self, name: str) -> Path | None:
        return find_record(self.state_dir, name)

    def reset(self, *, by: str, note: str = "") -> EventDict:
        """Release the latches whose cause has gone, and acknowledge a damaged journal."""
        def release() -> None:
            self.relay.reset()
            self.journal.damage = self._core.unused_counts = None

        return self._act("reset", self.settings.name, release, after_reset, by, note)

    def repaired(self, bank: str | None = None, location: str | None = None, *, by: str, note: str = "") -> EventDict:
        """Clear the count of one location or of all, and learn the baseline again. The history stays."""
        zone = self.settings.bank(bank)
        place = None if location is None else find_location(location, zone.circuit.locations)
        what = "count cleared" if place else "all counts cleared"
        return self._act("repaired", zone.name, lambda: self.relay.repaired(bank, location),
                         lambda status, has_ended: Outcome(what, after_repair(status, zone.name, has_ended),
                                                           place._asdict() if place else {}), by, note)

    def null_unbalance(self, bank: str | None = None, *, by: str, note: str = "") -> EventDict:
        return self._act("null_unbalance", self.settings.bank(bank).name, lambda: self.relay.null_unbalance(bank),
                         lambda *_: Outcome("standing unbalance taken as zero", "", {}), by, note)

    def _check_action(self, note: str) -> None:
        if len(note) > MAX_NOTE_CHARS:
            raise InputError(f"the note has {len(note)} characters, and the limit is {MAX_NOTE_CHARS}. Shorten it.")
        if self.state in ("stalled", "stopped"):
            raise InputError(f"the relay is {self.state}, so it cannot act. Check its source.")

    def _act(self, kind: str, zone: str, command: Callable[[], None],
             outcome: Callable[[dict[str, Any], bool], Outcome], by: str, note: str) -> EventDict:
        """The action and the state that it leads to are stored together."""
        with self._turn:
            self._check_action(note)
            self._poll()
            command()
            self._await_commands()
            what, remark, fields = outcome(self.relay.status(), self.state == "finished")
            message = f"{what} by {by}" + f" ({' '.join(note.split())})" * bool(note) + f". {remark}" * bool(remark)
            return self._poll([(kind, {**fields, "by": by, "note": note, "message": message})], save=True, zone=zone)[0]

    def _await_commands(self) -> None:
        self._core.change_course()
        deadline_s = time.monotonic() + STALL_S
        while self.relay.engine.commands_waiting() and time.monotonic() < deadline_s:
            time.sleep(0.002)

    def stored_state(self, bank: str) -> dict[str, Any]:
        return dict(self._core.state["zones"][bank])

    def recount(self, findings: Sequence[Finding], stored: dict[str, Any]) -> None:
        """For the slow estimator: its events and the counts that they lead to are stored together."""
        with self._turn:
            self._poll(save=True)
            now = self._core.state["zones"].get(zone := findings[0].zone)
            if self.state != "running" or not now or not has_same_counts(now, stored):
                return  # it will look again
            change_counts(self.relay, findings)
            self._await_commands()
            self._poll([(finding.type, finding.fields) for finding in findings], save=True, zone=zone)

    def reload(self, *, by: str, note: str = "") -> EventDict | None:
        """Read the settings file again. None if it has not changed."""
        with self._turn:
            self._check_action(note)
            self._core.fed.forget_replaced()
            try:
                return self._reload(by, note)
            finally:
                self._forget_at_s = time.monotonic() + _FORGET_AFTER_S

    def _reload(self, by: str, note: str) -> EventDict | None:
        try:
            settings = load_settings(self.settings.origin)
            self._free_memory()
            relay = Relay(settings, self.layout, self._extras)
            check_reloadable(self.relay, relay)
        except InputError as error:
            message = f"{error} The old settings stay in force."
            self._poll([("settings_refused", {"by": by, "note": note, "message": message})])
            raise InputError(message) from None
        previous = self._digest
        if settings_digest(relay.settings) == previous:
            return None
        self._poll(save=True)
        self._recorder.poll(cut_short=True)
        last = self._hand_over(relay)
        self._recorder.settings = relay.settings
        self._digest, self._settings_stored = settings_digest(relay.settings), False
        return self._poll([self._settings_change(previous, by=by, note=note)], save=True, taken=last)[0]

    def _hand_over(self, relay: Relay) -> list[EventDict]:
        """The loop, the contacts and the links run on. Returns the old core's last events."""
        offset_s = self._core.offset / self.layout.rate_hz
        relay.set_service_alarm(bool(self._alarms.standing))
        try:
            for companion in self.companions:
                companion.replace(relay)
            return [self._stamper.from_core(event, offset_s) for event in self._core.replace(relay)]
        finally:
            for companion in self.companions:
                companion.replace(self.relay)
