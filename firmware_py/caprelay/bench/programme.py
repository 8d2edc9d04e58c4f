"""A source made ready for a rig: surveyed, scaled, and turned into DAC frames on request."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.bench.conditioning import GapFiller, resample
from caprelay.bench.preroll import CYCLES_TRIED, first_cycles, preroll
from caprelay.bench.rig_file import MAX_SETTLE_S, MAX_STATUS, OUTPUTS_PER_DAC, Rig
from caprelay.bench.scaling import (
    Output,
    SmallestStep,
    assign_outputs,
    choose_scales,
    find_column,
    same_id,
    smallest_step,
    to_codes,
)
from caprelay.bench.sound.filters import Decoupler
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Layout, Source
from caprelay.settings.file import Settings

log = logging.getLogger(__name__)

# (n_updates, n_outputs + 1): 16-bit codes, or for a sound interface shares of full scale; then the status bits
Frames = NDArray[Any]

DEFAULT_SETTLE_S = 1.0
_MIN_SAMPLES = 8
_USUAL_HZ = (50.0, 60.0)
_PIECE_FRAMES = 2048


class Selection:
    """The channels of a source that a rig plays, and how they get to its rate."""

    def __init__(self, layout: Layout, rig: Rig, settings: Settings | None) -> None:
        self.layout, self.rig, self.settings = layout, rig, settings
        assigned = assign_outputs(layout, rig, settings)
        self._analog, self.entries = list(assigned), list(assigned.values())
        self.channels = [layout.analog[column] for column in self._analog]
        self.status, named_by = self._status_ids()
        self._status = [find_column(name, layout.status, layout, named_by) for name in self.status]

    def _status_ids(self) -> tuple[tuple[str, ...], str]:
        if hardware := self.rig.tables.hardware:
            return tuple(hardware.status), self.rig.origin
        if not (self.settings and self.rig.has_own_relay):
            return (), ""
        analog = [wire.id for wire in self.settings.analog_wires()]
        needed = [name for name in self.settings.channel_ids() if not any(same_id(name, a) for a in analog)]
        by_message = [name for name in self.settings.tables.external_inputs()
                      if any(same_id(name, held) for held in self.layout.status)]
        ids = (*needed, *by_message)
        if len(ids) > MAX_STATUS:
            raise InputError(f"{self.settings.origin}: wires {len(ids)} status inputs, and the rig plays "
                             f"{MAX_STATUS}. Test with fewer.")
        return ids, self.settings.origin

    def pick(self, block: Block) -> Block:
        return Block(block.analog[:, self._analog], block.status[:, self._status])

    def at_update_rate(self, blocks: Iterator[Block], n_samples: int) -> Iterator[Block]:
        """Each channel is early by its path's delay, so that it reaches the terminals at its own time."""
        advances_s = [self.rig.delay_s + 1e-6 * self.rig.trim(entry.output).delay_us for entry in self.entries]
        return resample(blocks, self.layout.rate_hz, n_samples, self.rig.tables.update_hz, np.array(advances_s))


@dataclass(frozen=True)
class Cue:
    """All that a rig must know before the first frame."""

    rig: Rig
    layout: Layout  # the source's
    outputs: tuple[Output, ...]
    status: tuple[str, ...]
    settle_s: float  # from the first frame to time zero
    may_clip: bool = False  # a live source cannot be checked beforehand, and must not stop at a large transient

    @property
    def n_dacs(self) -> int:
        return math.ceil(max(output.number for output in self.outputs) / OUTPUTS_PER_DAC)

    def frames(self, block: Block) -> Frames:
        status = block.status.astype(np.uint16) @ (1 << np.arange(len(self.status), dtype=np.uint16))
        if self.rig.tables.sound:
            per_unit = [output.volts_per_unit / self.rig.trim(output.number).gain for output in self.outputs]
            return np.column_stack([block.analog * per_unit / self.rig.tables.full_scale_v, status])
        return np.ascontiguousarray(np.column_stack([to_codes(block.analog, self.outputs, self.rig), status]),
                                    np.uint16)


class Programme:
    """Reads the source through once, to find its peaks, and again for each call of `frames`.

    The pre-roll repeats only cycles from before `steady_until_s`, such as a record's trigger. Responses are
    timed from `zero_s` into the source. Without `line_hz`, the waveform decides between 50 and 60 Hz.
    """

    def __init__(self, source: Source, rig: Rig, settings: Settings | None, *, line_hz: float | None,
                 settle_s: float = DEFAULT_SETTLE_S, scales: Mapping[str, float] | None = None,
                 steady_until_s: float = 0.0, zero_s: float = 0.0) -> None:
        if not 0 <= settle_s <= MAX_SETTLE_S:
            raise InputError(f"a settling time of {settle_s:g} s is outside 0 to {MAX_SETTLE_S:g} s.")
        self.settings, self.source, layout = settings, source, source.layout
        self._selection = selection = Selection(layout, rig, settings)
        self._n_samples = layout.n_samples or sum(map(len, source.blocks()))
        if self._n_samples < _MIN_SAMPLES:
            raise InputError(f"{layout.name}: has only {self._n_samples} samples. Play a longer record.")
        self.zero_s, self.end_s = zero_s, self._n_samples / layout.rate_hz - zero_s
        self._n_before = round(settle_s * layout.rate_hz)
        self.line_hz = line_hz or self._likelier_hz()
        cycle_samples = layout.rate_hz / self.line_hz
        n_steady = (steady_until_s if steady_until_s > 0 else math.inf) * layout.rate_hz - cycle_samples
        self._head = self._read_head(math.ceil(np.clip(n_steady, CYCLES_TRIED[0] * cycle_samples,
                                                       CYCLES_TRIED[-1] * cycle_samples)))
        self._cycles = first_cycles(self._head.analog, cycle_samples)

        peaks, filler = np.zeros(len(selection.channels)), self._filler()
        decouple = Decoupler([rig.trim(entry.output).coupling_hz for entry in selection.entries], rig.tables.update_hz)
        for block in self._played(filler):
            peaks = np.maximum(peaks, np.abs(decouple(block.analog)).max(axis=0, initial=0.0))
        if filler.n_filled:
            log.warning("%s: %d lost samples are played as the cycle before them.", layout.name, filler.n_filled)
        outputs = choose_scales(selection.channels, selection.entries, peaks, rig, scales or {}, layout.name)
        self.cue = Cue(rig, layout, outputs, selection.status, self._n_before / layout.rate_hz + zero_s)

    def _read_head(self, n_rows: int) -> Block:
        blocks: list[Block] = []
        for block in self.source.blocks():
            blocks.append(self._selection.pick(block))
            if sum(map(len, blocks)) >= n_rows:
                break
        return Block(np.concatenate([block.analog for block in blocks])[:n_rows],
                     np.concatenate([block.status for block in blocks])[:n_rows])

    def _likelier_hz(self) -> float:
        rate_hz = self.source.layout.rate_hz
        head = self._read_head(math.ceil(4 * rate_hz / min(_USUAL_HZ))).analog
        sizes = np.nan_to_num(head).std(axis=0) + 1e-300
        return min(_USUAL_HZ, key=lambda hz: float((first_cycles(head, rate_hz / hz).misfit / sizes).sum()))

    def _filler(self) -> GapFiller:
        period_samples = self._cycles.period_samples
        return GapFiller(period_samples, self._cycles.at(np.arange(-math.ceil(period_samples) - 3, 0.0)))

    def _played(self, filler: GapFiller) -> Iterator[Block]:
        record = (filler.fill(self._selection.pick(block)) for block in self.source.blocks())
        blocks = itertools.chain(preroll(self._cycles, self._head, self._n_before), record)
        return self._selection.at_update_rate(blocks, self._n_before + self._n_samples)

    def frames(self) -> Iterator[Frames]:
        for block in self._played(self._filler()):
            frames = self.cue.frames(block)
            # Short pieces keep responses and progress prompt.
            yield from (frames[start : start + _PIECE_FRAMES] for start in range(0, len(frames), _PIECE_FRAMES))

    @cached_property
    def smallest_steps(self) -> Sequence[SmallestStep]:
        banks = self.settings.banks if self.settings and not self.cue.rig.tables.sound else ()  # noise limits that
        return [step for bank in banks if (step := smallest_step(bank, self.cue.outputs, self.cue.rig))]
