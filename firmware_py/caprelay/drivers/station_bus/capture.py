"""A capture of Sampled Values and GOOSE as a source of samples."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Floats, Layout
from caprelay.drivers.aligner import MAX_STREAMS, Aligner
from caprelay.drivers.pcap_reader import align
from caprelay.drivers.station_bus.link import ETHERTYPE_GOOSE
from caprelay.drivers.station_bus.options import BusOptions, GooseOptions
from caprelay.drivers.station_bus.pcap import is_capture, read_frames
from caprelay.drivers.station_bus.streams import FAULTS, Pick, channel_names, make_aligner, pick_channel, stream_ids
from caprelay.drivers.station_bus.subscriber import Subscriber
from caprelay.drivers.station_bus.survey import find_streams

__all__ = ["CaptureSource", "is_capture", "open_capture"]

log = logging.getLogger(__name__)

MAX_LOST_S = 3600.0
_BLOCK_ROWS = 4096
# Nobody waits for a file, and a capturing computer stamps frames in bursts.
_WAIT_S, _TIMEOUT_S = 0.1, 0.25


class CaptureSource:
    """See `open_capture`. `blocks` may be called any number of times."""

    def __init__(self, path: Path, ids: Iterable[str] | None, options: BusOptions | None) -> None:
        self._path = path
        ids = None if ids is None else list(ids)
        self._streams = find_streams(path, {name.rpartition(".")[0] for name in ids or ()})
        table = options.sampled_values if options else None
        goose = options.goose if options and options.goose and options.goose.inputs else None
        self._status_ids = tuple(each.id for each in goose.inputs) if goose else ()
        if ids is None:
            self._picks = self._everything()
        else:
            messages = {name.casefold() for name in self._status_ids}
            default = table.stream if table and table.stream else None
            self._picks = [self._pick(name, default) for name in ids if name.casefold() not in messages]
        # A look at the whole capture shows what a relay would refuse to act on.
        just_looking = ids is None and options is None
        only_simulated = any(self._streams[sv_id].only_simulated for sv_id in stream_ids(self._picks))
        if just_looking and only_simulated:
            log.warning("%s: has samples that are marked as simulated. They are shown, but a relay uses them only "
                        "with test_mode = true in [sampled_values].", path)
        self._test_mode = table.test_mode if table else just_looking and only_simulated
        self._require_sync = table.require_sync if table else not just_looking
        self._rate_hz = self._common_rate_hz(table.rate_hz if table else None)
        aligner = self._rehearse(refuse_empty=not just_looking)
        self._changes = self._read_goose(goose, aligner) if goose else []
        self.layout = Layout(
            str(path), float(self._rate_hz), tuple(pick.channel for pick in self._picks), self._status_ids,
            datetime.fromtimestamp(0, UTC) + timedelta(microseconds=aligner.first_ns // 1000), aligner.n_rows,
        )

    def _everything(self) -> list[Pick]:
        rate_hz = next((stream.rate_hz for stream in self._streams.values() if stream.rate_hz), None)
        shown = [sv_id for sv_id, stream in self._streams.items() if stream.rate_hz == rate_hz][:MAX_STREAMS]
        if left_out := [sv_id for sv_id in self._streams if sv_id not in shown]:
            log.warning("%s: %s left out: up to %d streams of one rate are read together.",
                        self._path, ", ".join(left_out), MAX_STREAMS)
        return [
            pick_channel(f"{sv_id}.{name}" if len(self._streams) > 1 else name, sv_id, str(self._path))
            for sv_id in shown for name in channel_names(self._streams[sv_id].n_values)
        ]

    def _pick(self, channel_id: str, default_stream: str | None) -> Pick:
        only = next(iter(self._streams)) if len(self._streams) == 1 else None
        pick = pick_channel(channel_id, default_stream or only, str(self._path))
        # The live relay compares exactly, so a replay must not forgive what it would not.
        if pick.sv_id not in self._streams:
            raise InputError(f"{self._path}: has no stream {pick.sv_id!r}. Its streams are: "
                             f"{', '.join(self._streams)}. Correct the svID in the settings; letter case counts.")
        return pick

    def _common_rate_hz(self, set_rate_hz: int | None) -> int:
        rates = {sv_id: set_rate_hz or self._streams[sv_id].rate_hz for sv_id in stream_ids(self._picks)}
        known = {rate for rate in rates.values() if rate}
        if not known:
            raise InputError(f"{self._path}: neither its counts nor its timestamps show the sample rate. "
                             "Capture a second or more, or set rate_hz in [sampled_values].")
        if len(known) > 1:
            listing = ", ".join(f"{sv_id} has {rate}" for sv_id, rate in rates.items() if rate)
            raise InputError(f"{self._path}: its streams differ in samples a second: {listing}. Use one rate.")
        return known.pop()

    def _aligner(self) -> Aligner:
        return make_aligner(self._picks, str(self._path), rate_hz=self._rate_hz, wait_s=_WAIT_S,
                            timeout_s=_TIMEOUT_S, test_mode=self._test_mode, require_sync=self._require_sync)

    def _rows(self, aligner: Aligner, warn: bool = False) -> Iterator[Floats]:
        def drain(piece: bytes, frames: np.ndarray) -> Iterator[Floats]:
            n_rows = _BLOCK_ROWS
            while n_rows == _BLOCK_ROWS:
                rows = np.empty((_BLOCK_ROWS, len(self._picks)))
                used, n_rows = align(aligner, piece, frames, rows)
                frames = frames[used:]
                if n_rows:
                    yield rows[:n_rows]

        for piece, frames in read_frames(self._path, warn=warn):
            yield from drain(piece, frames)
        aligner.finish()
        yield from drain(b"", np.empty((0, 5), np.int64))

    def _rehearse(self, refuse_empty: bool) -> Aligner:
        """Read it all once, to know its length and to say what is wrong before any of it is used."""
        aligner = self._aligner()
        for _ in self._rows(aligner, warn=True):
            if min(tally["lost"] for tally in aligner.tallies()) > MAX_LOST_S * self._rate_hz:
                raise InputError(f"{self._path}: its gaps add up to more than the limit of {MAX_LOST_S:g} s. "
                                 "Split it at the gaps with editcap.")
        for sv_id, tally in zip(stream_ids(self._picks), aligner.tallies(), strict=True):
            for fault, meaning in FAULTS.items():
                if tally[fault]:
                    message = f"{self._path}: {tally[fault]} samples of {sv_id} {meaning}."
                    if refuse_empty and not tally["received"]:
                        raise InputError(message)
                    log.warning("%s", message)
        if aligner.malformed:
            log.warning("%s: %d frames are malformed and were ignored.", self._path, aligner.malformed)
        if aligner.restarts:
            log.warning("%s: the count jumps %d times. Each jump is read as a gap.", self._path, aligner.restarts)
        return aligner

    def _read_goose(self, options: GooseOptions, aligner: Aligner) -> list[tuple[int, list[bool]]]:
        """The rows from which the inputs have new states, in order."""
        subscriber = Subscriber(options.inputs, options.test_mode)
        changes = [(0, subscriber.states())]

        def note(time_ns: int) -> None:
            if subscriber.states() != changes[-1][1]:
                row = -((aligner.first_ns - time_ns) * self._rate_hz // 10**9)
                changes.append((max(row, changes[-1][0]), subscriber.states()))

        def run_clock(time_ns: int) -> None:
            while (deadline_ns := subscriber.deadline_ns()) is not None and deadline_ns <= time_ns:
                subscriber.expire(deadline_ns)
                note(deadline_ns)

        for piece, frames in read_frames(self._path):
            for time_ns, _, offset, size, _, to_mac in frames[frames[:, 1] == ETHERTYPE_GOOSE].tolist():
                run_clock(time_ns)
                subscriber.take(piece[offset : offset + size], time_ns, to_mac.to_bytes(6) if to_mac >= 0 else b"")
                note(time_ns)
        run_clock(aligner.first_ns + aligner.n_rows * 10**9 // self._rate_hz)
        for name, problem in subscriber.problems().items():
            log.warning("%s: GOOSE input %s: %s.", self._path, name, problem)
        return changes

    def blocks(self) -> Iterator[Block]:
        starts = np.array([row for row, _ in self._changes] or [0])
        states = np.array([state for _, state in self._changes] or [[]], np.uint8)
        done = 0
        for rows in self._rows(self._aligner()):
            yield Block(rows, states[np.searchsorted(starts, np.arange(done, done + len(rows)), "right") - 1])
            done += len(rows)


def open_capture(path: Path | str, *, ids: Iterable[str] | None = None,
                 options: BusOptions | None = None) -> CaptureSource:
    """Open a pcap or pcapng file, in primary volts and amperes.

    `ids` are the channels wanted; without them, all streams of one rate. `options` are the settings'
    tables: their GOOSE inputs become status channels.
    """
    return CaptureSource(Path(path), ids, options)
