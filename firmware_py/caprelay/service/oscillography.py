"""COMTRADE records of the waveforms around events."""

from __future__ import annotations

import json
import logging
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Layout
from caprelay.records.journal.oscillograms import FOLDER_NAME, RECORD_NAME, record_name
from caprelay.records.journal.query import EventDict
from caprelay.records.writer import write_record
from caprelay.relay.events import LOCATED_TYPES, place_of
from caprelay.relay.starting_state import SUFFIX, state_path
from caprelay.service.history import History, Mark
from caprelay.service.worker import Worker
from caprelay.settings.file import Settings

_HISTORY_S = 20.0
_MAX_HISTORY_BYTES = 10 << 20
_ALARM_REPEAT_S = 3600.0  # an alarm that chatters must not wear the card out
_PROBE_S = 2.0
_SPARED_BYTES = 16 << 20  # of the disk, for the journal
_MAX_EVENT_CHANNELS = 64
_RANKS = {"alarm": 1, "unexplained_step": 2, **dict.fromkeys(LOCATED_TYPES, 2), "trip": 3}
_SUFFIXES = (".cfg", ".dat", SUFFIX)

log = logging.getLogger(__name__)


@dataclass
class _Recording:
    name: str
    trigger: EventDict
    mark: Mark
    end: int
    events: list[EventDict] = field(default_factory=list)


class Recorder:
    """A record starts at a checkpoint, which is stored beside it, so a replay starts as the relay stood."""

    def __init__(self, state_folder: Path, settings: Settings, layout: Layout, history: History) -> None:
        self.settings = settings
        self._folder, self._layout, self._history = state_folder / FOLDER_NAME, layout, history
        self._open: list[_Recording] = []
        self._alarmed_s: dict[tuple[str, str], float] = {}
        self._writer = Worker("oscillography", capacity=8)
        self._failure: str | None = None
        self._probe_at_s, self._n_bytes = 0.0, 0

    def alarms(self) -> dict[str, str]:
        return {"oscillography": self._failure} if self._failure else {}

    def _samples(self, time_s: float) -> int:
        return round(time_s * self._layout.rate_hz)

    def _depth(self) -> int:
        row_bytes = 4 * len(self._layout.analog) + len(self._layout.status)
        wanted_s = max(_HISTORY_S, self.settings.tables.oscillography.before_s + 5)
        return min(self._samples(wanted_s), _MAX_HISTORY_BYTES // row_bytes)

    def trigger(self, events: list[EventDict], first_sequence: int) -> None:
        """Start or extend recordings for the core's new events, and put each one's name in `record`."""
        if not self.settings.tables.oscillography.max_records:
            return
        # The gravest first, so that it names the record.
        for index, event in sorted(enumerate(events), key=lambda pair: -_RANKS.get(pair[1]["type"], 0)):
            recording = self._recording_for(event, first_sequence + index)
            if recording:
                recording.events.append(event)
                event["record"] = recording.name

    def _recording_for(self, event: EventDict, sequence: int) -> _Recording | None:
        options, kind = self.settings.tables.oscillography, event["type"]
        reported = self._samples(event["reported_s"])
        end = reported + 1 + self._samples(options.after_s)
        current = self._open[-1] if self._open and reported < self._open[-1].end else None
        if kind not in _RANKS:
            return current
        if kind in ("alarm", "trip"):
            # Their timers may have run for long, and a replay must run them again.
            start = reported - self._depth()
        else:
            # A weak signal needs as long a look at the time before the step as at the time after it.
            start = self._samples(event["onset_s"] - options.before_s - 3 * (event["reported_s"] - event["onset_s"]))
        mark = self._history.mark_before(start)
        if current and (kind == "alarm" or current.trigger["type"] != "alarm"):
            if kind == "alarm" or end - self._samples(current.trigger["reported_s"]) < self._depth() // 2:
                if kind != "alarm":
                    current.end = max(current.end, end)
                    current.mark = min(current.mark, mark, key=lambda each: each.position)
                return current
        elif kind == "alarm":
            key, now_s = (event["bank"], event.get("element", "")), time.monotonic()
            if now_s < self._alarmed_s.get(key, -_ALARM_REPEAT_S) + _ALARM_REPEAT_S:
                return None
            self._alarmed_s[key] = now_s
        self._open.append(_Recording(record_name(sequence, event), event, mark, end))
        return self._open[-1]

    def poll(self, cut_short: bool = False) -> None:
        """Send off the recordings that are complete, or all of them, and let old samples go."""
        while self._open and (cut_short or self._open[0].end <= self._history.end):
            recording = self._open.pop(0)
            blocks = self._history.between(recording.mark.position, recording.end)
            if not self._writer.post(partial(self._write, recording, blocks)):
                self._failure = f"{recording.name} was dropped, because the disk cannot keep up."
        if not self._failure:
            self._probe_at_s = time.monotonic() + _PROBE_S
        elif time.monotonic() >= self._probe_at_s:
            self._probe_at_s = time.monotonic() + _PROBE_S
            self._writer.post(self._probe)
        self._history.forget_before(
            min([self._history.end - self._depth(), *(recording.mark.position for recording in self._open)]))

    def _probe(self) -> None:
        """End the alarm once a record like the last could be written."""
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            self._check_space(self._n_bytes)
            with tempfile.TemporaryFile(dir=self._folder) as file:
                file.write(b"probe")
            self._failure = None

    def close(self) -> None:
        self.poll(cut_short=True)
        self._writer.finish(timeout_s=30)

    def _event_channels(self, recording: _Recording) -> dict[str, list[tuple[int, bool]]]:
        """A status channel for each thing that happened: its name, and the rows where it rose or fell."""
        channels: dict[str, list[tuple[int, bool]]] = {}
        for event in sorted(recording.events, key=lambda event: event["reported_s"]):
            place = place_of(event, "-")
            zone = event["bank"][:40] if len(self.settings.zones) > 1 else ""
            name = " ".join(filter(None, [event.get("was", event["type"]), event.get("element") or place, zone]))
            if name in channels or len(channels) < _MAX_EVENT_CHANNELS:
                row = self._samples(event["reported_s"]) - recording.mark.position
                channels.setdefault(name, []).append((row, event["type"] != "cleared"))
        return channels

    def _write(self, recording: _Recording, blocks: list[Block]) -> None:
        channels = self._event_channels(recording)
        n_rows = sum(map(len, blocks))
        states = np.zeros((n_rows, len(channels)), np.uint8)
        for column, changes in enumerate(channels.values()):
            states[:, column] = not changes[0][1]
            for row, state in changes:
                states[max(0, row):, column] = state

        def with_events() -> Iterator[Block]:
            first = 0
            for block in blocks:
                yield Block(block.analog, np.hstack((block.status, states[first : first + len(block)])))
                first += len(block)

        trigger_s = recording.trigger["onset_s"] - recording.mark.position / self._layout.rate_hz
        layout = replace(self._layout, status=(*self._layout.status, *channels),
                         start_utc=datetime.fromisoformat(recording.trigger["time"]) - timedelta(seconds=trigger_s))
        path = self._folder / recording.name
        try:
            self._folder.mkdir(exist_ok=True)
            self._make_room(n_rows * (10 + 4 * len(layout.analog) + len(layout.status) // 8))
            state_path(path).write_text(json.dumps(recording.mark.state))
            write_record(path, layout, with_events(), line_hz=self.settings.frequency_hz,
                         station=self.settings.name, trigger_s=max(0.0, trigger_s))
            self._failure = None
        except (OSError, InputError) as error:
            self._failure = f"{recording.name} could not be written: {error}"
            with suppress(OSError):
                self._remove(recording.name)

    def _make_room(self, n_bytes: int) -> None:
        """Keep to the limits. Records of mere alarms go first, and then the oldest."""
        options = self.settings.tables.oscillography
        sizes: dict[str, int] = {}
        for path in self._folder.iterdir():
            name = path.name.partition(".")[0]
            if path.suffix == ".partial":
                path.unlink()
            elif RECORD_NAME.fullmatch(name):
                sizes[name] = sizes.get(name, 0) + path.stat().st_size
        total_bytes = n_bytes + sum(sizes.values())
        for name in sorted(sizes, key=lambda name: (not name.endswith("_alarm"), int(name.partition("_")[0]))):
            if len(sizes) < options.max_records and total_bytes <= options.max_mb * 1e6:
                break
            self._remove(name)
            total_bytes -= sizes.pop(name)
        self._n_bytes = n_bytes
        self._check_space(n_bytes)

    def _check_space(self, n_bytes: int) -> None:
        # The writer spools the samples in a file of about the same size first.
        if shutil.disk_usage(self._folder).free < 2 * n_bytes + _SPARED_BYTES:
            raise OSError("the disk is nearly full, and what is left is kept for the journal.")

    def _remove(self, name: str) -> None:
        for suffix in _SUFFIXES:
            (self._folder / f"{name}{suffix}").unlink(missing_ok=True)
