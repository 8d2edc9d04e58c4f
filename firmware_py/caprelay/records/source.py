"""A record as a source of samples: primary volts and amperes at one rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import MIN_SAMPLES_PER_CYCLE, Block, Channel, Layout, Source
from caprelay.records.clocks import TRACKING_MARGIN, read_clock
from caprelay.records.config import ASSUMED_LINE_HZ
from caprelay.records.record import Record
from caprelay.records.resample import decimate, decimation_factor, onto_grid
from caprelay.records.rows import Rows
from caprelay.records.timing import Times

MAX_SKEW_S = 0.02
MAX_READ_ALL_BYTES = 512 << 20
MAX_ADDED_SAMPLES = 10**8
_MAX_VALUE = 1e30
_FAST_SAMPLES_PER_CYCLE = 8  # beside rows as fast as this, slower ones hold magnitudes
_ANY_SAMPLES_PER_CYCLE = 1e-9


def _key(channel_id: str) -> str:
    return channel_id.strip().casefold()


def _choose(record: Record, ids: Iterable[str] | None, optional_ids: Iterable[str]) -> tuple[list[int], list[int]]:
    """The analog and the status columns that `ids` name, in the file's order."""
    analog, status = [channel.id for channel in record.config.analog], record.config.status
    if ids is None:
        return list(range(len(analog))), list(range(len(status)))
    keys = [_key(name) for name in (*analog, *status)]
    ids = list(ids)
    if absent := [repr(name) for name in ids if _key(name) not in keys]:
        raise InputError(
            f"{record.path}: has no channel {_listing(absent)}. Name those that it has. "
            f"Analog: {_listing(analog)}. Status: {_listing(status)}."
        )
    columns = set()
    for name in (*ids, *(name for name in optional_ids if _key(name) in keys)):
        found = [column for column, key in enumerate(keys) if key == _key(name)]
        if len(found) > 1:
            raise InputError(
                f"{record.path}: has {len(found)} channels named {name!r} (numbers "
                f"{', '.join(str(column + 1) for column in found)}). Rename all but one in the header."
            )
        columns.add(found[0])
    chosen = sorted(columns)
    return [at for at in chosen if at < len(analog)], [at - len(analog) for at in chosen if at >= len(analog)]


def _listing(names: Sequence[str], limit: int = 100) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(name or "(no name)" for name in names[:limit]) + more if names else "none"


class RecordSource:
    """See `open_source`. `config` is the header, and `blocks` may be called any number of times."""

    def __init__(
        self, record: Record, line_hz: float | None, columns: tuple[list[int], list[int]],
        min_samples_per_cycle: int | None,
    ) -> None:
        self._record = record
        self.config = record.config
        self._analog, self._status = columns
        self.channels = channels = [self.config.analog[column] for column in self._analog]
        record.warn_of_units(self._analog)
        to_primary = [channel.ratio * channel.base_unit()[1] for channel in channels]
        self._gains = np.array([each.multiplier * factor for each, factor in zip(channels, to_primary, strict=True)])
        self._offsets = np.array([each.offset * factor for each, factor in zip(channels, to_primary, strict=True)])
        self._skews_s = np.array([channel.skew_s for channel in channels])
        for channel, gain, offset in zip(channels, self._gains, self._offsets, strict=True):
            if not (abs(gain) < _MAX_VALUE and abs(offset) < _MAX_VALUE and abs(channel.skew_s) <= MAX_SKEW_S):
                raise InputError(
                    f"{record.path}: channel {channel.id!r} has a scale past {_MAX_VALUE:g} or a skew past "
                    f"{MAX_SKEW_S * 1e6:g} microseconds. Correct its line."
                )
        self._plan_rate(line_hz or self.config.line_hz or ASSUMED_LINE_HZ, min_samples_per_cycle)
        self.layout = Layout(
            name=str(record.path),
            rate_hz=self._grid_hz / self._factor,
            analog=tuple(Channel(channel.id, channel.base_unit()[0]) for channel in channels),
            status=tuple(self.config.status[column] for column in self._status),
            start_utc=self.config.start_utc,
            n_samples=-(-self._n_grid // self._factor),
        )

    def _plan_rate(self, line_hz: float, min_samples_per_cycle: int | None) -> None:
        min_rate_hz = (min_samples_per_cycle or _ANY_SAMPLES_PER_CYCLE) * line_hz
        waveform_hz = max(min_rate_hz, _FAST_SAMPLES_PER_CYCLE * line_hz)
        clock = read_clock(self._record, waveform_hz)
        if min_rate_hz < waveform_hz and clock.rate_hz < TRACKING_MARGIN * waveform_hz:
            clock = read_clock(self._record, min_rate_hz)
        self._clock = clock
        if clock.rate_hz < TRACKING_MARGIN * min_rate_hz:
            raise InputError(
                f"{self._record.path}: {clock.rate_hz:g} samples a second are {clock.rate_hz / line_hz:.3g} "
                f"a cycle at {line_hz:g} Hz, and at least {min_samples_per_cycle} are needed. "
                "Record or export at a higher rate."
            )
        self._grid_hz = max(clock.rate_hz, min_rate_hz)
        self._is_on_grid = clock.is_uniform and self._grid_hz == clock.rate_hz and not self._skews_s.any()
        self._n_grid = math.floor(clock.duration_s * self._grid_hz + 1e-3) + 1
        self._factor = decimation_factor(self._grid_hz, line_hz) if min_samples_per_cycle else 1
        if self._n_grid - 16 * clock.n_rows > MAX_ADDED_SAMPLES:
            raise InputError(
                f"{self._record.path}: {clock.duration_s:.6g} s at its fastest rate, {clock.rate_hz:g} Hz, "
                f"would add more than the limit of {MAX_ADDED_SAMPLES} samples. Export the fast part alone."
            )

    def drop_ratios(self) -> None:
        """From now on, take the file's own values to be primary."""
        ratios = np.array([channel.ratio for channel in self.channels])
        self._gains, self._offsets = self._gains / ratios, self._offsets / ratios

    def blocks(self) -> Iterator[Block]:
        if self._is_on_grid:
            blocks: Iterator[Block] = (block for _, block in self._scaled())
        else:
            blocks = onto_grid(self._timed(), self._grid_hz, self._n_grid, self._skews_s)
        return decimate(blocks, self._factor) if self._factor > 1 else blocks

    def _scaled(self) -> Iterator[tuple[Rows, Block]]:
        gains = offsets = np.empty((0, len(self._analog)))
        has_offsets = self._offsets.any()
        has_gaps = np.zeros(len(self._analog), dtype=np.bool_)
        for rows in self._record.rows(self._analog, self._status):
            values = rows.raw
            if len(gains) < len(rows):
                # numpy is several times slower when it broadcasts over a few columns.
                gains, offsets = (np.tile(row, (len(rows), 1)) for row in (self._gains, self._offsets))
            values *= gains[: len(rows)]
            if has_offsets:
                values += offsets[: len(rows)]
            if np.isnan(values.min(initial=0.0)):
                fresh = np.isnan(values).any(axis=0) & ~has_gaps
                has_gaps |= fresh
                if fresh.any():
                    names = _listing([self.layout.analog[column].id for column in np.flatnonzero(fresh)])
                    self._record.warn(f"values are missing from {names}. They are left as gaps.")
            yield rows, Block(values, rows.status)

    def _timed(self) -> Iterator[tuple[Times, Block]]:
        times, first = self._clock.new_timer(), 0
        for rows, block in self._scaled():
            yield times(first, rows), block
            first += len(rows)


def open_source(
    path: Path | str,
    *,
    line_hz: float | None = None,
    encoding: str | None = None,
    ids: Iterable[str] | None = None,
    optional_ids: Iterable[str] = (),
    min_samples_per_cycle: int | None = MIN_SAMPLES_PER_CYCLE,
) -> RecordSource:
    """Open a record by any of its files; see `find_files`.

    Blocks come at one rate of at most 256 samples a cycle of `line_hz`, which defaults to the header's.
    With `min_samples_per_cycle` None they come at the record's own rate, however slow or fast.
    Whatever is not a known waveform sample is NaN. `ids` limits the channels, ignoring case and outer
    spaces; they stay in the file's order. `optional_ids` are added to them where the record has them.
    """
    record = Record(Path(path), encoding)
    return RecordSource(record, line_hz, _choose(record, ids, optional_ids), min_samples_per_cycle)


def read_all(source: Source, max_bytes: int = MAX_READ_ALL_BYTES) -> Block:
    """All of a source's samples as one block, refused if they need more than `max_bytes`."""
    layout = source.layout
    max_rows = max_bytes // max(1, 8 * len(layout.analog) + len(layout.status))
    too_long = InputError(
        f"{layout.name}: needs more than the limit of {max_bytes >> 20} MiB in memory. "
        "Use a shorter record or fewer channels."
    )
    if (layout.n_samples or 0) > max_rows:
        raise too_long
    analog, status = [np.empty((0, len(layout.analog)))], [np.empty((0, len(layout.status)), np.uint8)]
    n_rows = 0
    for block in source.blocks():
        n_rows += len(block)
        if n_rows > max_rows:
            raise too_long
        analog.append(block.analog)
        status.append(block.status)
    return Block(np.concatenate(analog), np.concatenate(status))
