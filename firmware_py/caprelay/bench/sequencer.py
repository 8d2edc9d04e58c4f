"""The state sequencer: plays steady states one after another, each ending on time or on a contact."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caprelay.bench.playback import open_deck
from caprelay.bench.programme import Cue, Selection
from caprelay.bench.responses import Deck, Playback, Response, Timing
from caprelay.bench.rig_file import Rig
from caprelay.bench.scaling import choose_scales
from caprelay.bench.stand_in.relay import StandIn
from caprelay.bench.synthesis import Synthesizer, Wave, peak
from caprelay.bench.watch import Watch
from caprelay.common.samples import Block, Layout
from caprelay.settings.file import Settings

# While a state waits for a contact, a real rig is given short pieces and only a little ahead.
_PIECE_S, _AHEAD_S, _POLL_S = 0.01, 0.04, 0.002
DEFAULT_BREAKER_S = 0.06  # longer than those together, so that a rehearsal and a real run end a state alike
LEAST_LEAD_S = 0.3  # of the normal state; a real rig starts only once a quarter of a second is queued
_LONG_PIECE_S = 0.5


@dataclass(frozen=True)
class State:
    """It lasts `seconds`, or ends `breaker_s` after `until` operates if that is sooner."""

    name: str
    seconds: float
    waves: tuple[Wave, ...]  # by column of the layout
    status: tuple[bool, ...]
    until: Watch | None = None
    breaker_s: float = DEFAULT_BREAKER_S


class Span(NamedTuple):
    """When a state really stood at the terminals."""

    state: State
    start_s: float
    end_s: float


class Sequencer:
    """`lead` comes first, and time zero is its end. The scales are checked against every state at once."""

    def __init__(self, layout: Layout, lead: State, states: Sequence[State], rig: Rig,
                 settings: Settings | None = None) -> None:
        self.layout, self.lead, self.states = layout, lead, states
        self.selection = selection = Selection(layout, rig, settings)
        self.columns = [layout.analog.index(channel) for channel in selection.channels]
        peaks = [max(peak(wave, rig) for wave in {state.waves[column] for state in (lead, *states)})
                 for column in self.columns]
        outputs = choose_scales(selection.channels, selection.entries, np.array(peaks), rig, {}, layout.name)
        update_hz = rig.tables.update_hz
        self.n_lead = round(max(lead.seconds, LEAST_LEAD_S) * update_hz)
        # A step falls between two updates, and then takes the path's delay to reach the terminals.
        self.cue = Cue(rig, layout, outputs, selection.status, (self.n_lead - 0.5) / update_hz + rig.delay_s)

    def play(self, stand_in: StandIn | None, on_progress: Callable[[float], object] | None = None
             ) -> tuple[Playback, list[Span]]:
        is_live = any(state.until for state in self.states)
        with open_deck(self.cue, None, stand_in=stand_in, is_live=is_live) as deck:
            run = _Run(self, deck, on_progress)
            run.hold(self.lead, self.n_lead)
            spans = [run.hold(state, round(state.seconds * self.cue.rig.tables.update_hz)) for state in self.states]
            run.responses += deck.finish()
        return Playback(run.responses, deck.contact_names, Timing.of(deck.player, self.cue.rig)), spans


class _Run:
    def __init__(self, sequencer: Sequencer, deck: Deck, on_progress: Callable[[float], object] | None) -> None:
        self._sequencer, self._deck, self._on_progress = sequencer, deck, on_progress
        self._cue, self._update_hz = sequencer.cue, sequencer.cue.rig.tables.update_hz
        self._synthesizer = Synthesizer(self._cue.rig, [output.number for output in self._cue.outputs])
        self._n_most = sequencer.n_lead + sum(state.seconds for state in sequencer.states) * self._update_hz
        self._n_written = 0
        self.responses: list[Response] = []

    def _time_s(self, frame: int) -> float:
        return (frame - self._sequencer.n_lead) / self._update_hz

    def _write(self, n_frames: int, status: list[bool]) -> None:
        block = Block(self._synthesizer.take(n_frames), np.tile(np.array(status, np.uint8), (n_frames, 1)))
        self.responses += self._deck.write(self._cue.frames(block))
        self._n_written += n_frames
        if self._on_progress:
            self._on_progress(min(1.0, self._deck.player.n_updates / self._n_most))

    def _let_the_queue_drain(self, status: list[bool]) -> None:
        """What is queued cannot be taken back, so it sets how soon a contact can end a state."""
        def surplus_s() -> float:
            return (self._n_written - self._deck.player.n_updates) / self._update_hz - _AHEAD_S

        deadline_s = time.monotonic() + surplus_s() + _LONG_PIECE_S  # a rig that has stopped must not hang the plan
        while surplus_s() > 0 and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            self._write(0, status)

    def hold(self, state: State, n_frames: int) -> Span:
        sequencer, is_virtual = self._sequencer, self._cue.rig.is_virtual
        self._synthesizer.change_to([state.waves[column] for column in sequencer.columns])
        by_id = {name.casefold(): on for name, on in zip(sequencer.layout.status, state.status, strict=True)}
        status = [by_id[name.casefold()] for name in self._cue.status]
        start, end, until = self._n_written, self._n_written + n_frames, state.until
        # The virtual rig answers at once, so it need look only often enough to open the breaker on time.
        watching_s = max(state.breaker_s - _POLL_S, _POLL_S) if is_virtual else _PIECE_S
        while self._n_written < end:
            if until and not is_virtual:
                self._let_the_queue_drain(status)
            piece_s = min(watching_s, _LONG_PIECE_S) if until else _LONG_PIECE_S
            self._write(min(end - self._n_written, math.ceil(piece_s * self._update_hz)), status)
            if until and self._deck.player.n_updates > start:
                operated_s = until.operated_s(self.responses, self._time_s(start))
                if operated_s is not None:
                    due = sequencer.n_lead + round((operated_s + state.breaker_s) * self._update_hz)
                    end, until = min(end, max(due, self._n_written)), None
        return Span(state, self._time_s(start), self._time_s(self._n_written))
