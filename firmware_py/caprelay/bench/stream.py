"""Send a live source out of the DACs while something else reads it."""

from __future__ import annotations

import logging
import math
import os
from collections import deque
from collections.abc import Iterator

import numpy as np

from caprelay.bench.conditioning import GapFiller
from caprelay.bench.playback import open_deck
from caprelay.bench.programme import Cue, Selection
from caprelay.bench.responses import Timing
from caprelay.bench.rig_file import load_rig
from caprelay.bench.scaling import choose_scales
from caprelay.common.samples import Block, Layout, Source
from caprelay.settings.file import Settings
from caprelay.settings.steps import unwatched_mvar

log = logging.getLogger(__name__)

_HEADROOM = 2.0  # over a channel's healthy peak
_SMALLEST_PU = 0.1  # the range of a channel that is near zero in a healthy bank
_ENDLESS = 1 << 52


def _healthy_peaks(settings: Settings) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for bank in settings.banks:
        signals, unwatched_pu = bank.circuit.solve().signals, unwatched_mvar(bank, settings.banks) / bank.mvar
        for role, wire in bank.channels.named.items():
            base = bank.circuit.base(role)
            rms = abs(signals[role]) if abs(signals[role]) > 1e-6 * base else _SMALLEST_PU * base
            others = 0.0
            if role in bank.channels.shared:
                others, rms = peaks.get(wire.id.casefold(), 0.0), rms * (1 + unwatched_pu)
            peaks[wire.id.casefold()] = others + math.sqrt(2) * rms / wire.ratio
    return peaks


class DacTee:
    """A source with the blocks of another. What has not been seen yet cannot be checked, so it may clip."""

    def __init__(self, source: Source, settings: Settings, rig_name: str | os.PathLike[str]) -> None:
        self._source, self._settings, rig = source, settings, load_rig(rig_name)
        self._selection = selection = Selection(source.layout, rig, settings)
        healthy = _healthy_peaks(settings)
        peaks = [healthy.get(channel.id.casefold(), 0.0) * (_HEADROOM if entry.scale is None else 1.0)
                 for channel, entry in zip(selection.channels, selection.entries, strict=True)]
        outputs = choose_scales(selection.channels, selection.entries, np.array(peaks), rig, {}, source.layout.name)
        self.cue = Cue(rig, source.layout, outputs, selection.status, 0.0, may_clip=True)

    @property
    def layout(self) -> Layout:
        return self._source.layout

    def blocks(self) -> Iterator[Block]:
        """The outputs are live from the first block until this generator ends or is closed."""
        period_samples = self.layout.rate_hz / self._settings.frequency_hz
        filler = GapFiller(period_samples, np.zeros((math.ceil(period_samples) + 3, len(self.cue.outputs))))
        passing: deque[Block] = deque()
        has_ended = False

        def noted() -> Iterator[Block]:
            nonlocal has_ended
            for block in self._source.blocks():
                passing.append(block)
                yield filler.fill(self._selection.pick(block))
            has_ended = True

        with open_deck(self.cue, self._settings, is_live=True) as deck:
            try:
                for block in self._selection.at_update_rate(noted(), _ENDLESS):
                    if has_ended:
                        break
                    deck.write(self.cue.frames(block))
                    while passing:
                        yield passing.popleft()
                deck.finish()
                yield from passing
            finally:
                if not (timing := Timing.of(deck.player, self.cue.rig)).trusted:
                    log.warning("%s", timing.describe())


def through_dac(source: Source, settings: Settings, rig_name: str | os.PathLike[str]) -> DacTee:
    tee = DacTee(source, settings, rig_name)
    for output in tee.cue.outputs:
        log.info("output %d plays %s at %g V/%s.", output.number, output.channel.id, output.volts_per_unit,
                 output.channel.unit)
    return tee
