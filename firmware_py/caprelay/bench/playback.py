"""Play a programme on a rig of either kind."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from caprelay.bench.programme import DEFAULT_SETTLE_S, Cue, Programme
from caprelay.bench.responses import Deck, Playback, Response, Timing
from caprelay.bench.rig_file import Rig
from caprelay.bench.stand_in.relay import StandIn
from caprelay.common.errors import InputError
from caprelay.common.samples import Source
from caprelay.records.source import RecordSource
from caprelay.relay.sources import open_any, open_for_relay
from caprelay.settings.file import Settings

_MIN_SAMPLES_PER_CYCLE = 8


def open_record(path: Path, rig: Rig, settings: Settings | None, *, encoding: str | None = None) -> Source:
    """Only the channels that the rig will play."""
    hardware = rig.tables.hardware
    if settings and rig.has_own_relay and not rig.tables.outputs:
        return open_for_relay(settings, path, encoding=encoding)
    analog = list(rig.tables.outputs) or [wire.id for wire in (settings.analog_wires() if settings else ())]
    others = list(hardware.status) if hardware else settings.channel_ids() if settings and rig.has_own_relay else []
    return open_any(path, line_hz=settings.frequency_hz if settings else None, encoding=encoding,
                    ids=analog + others if analog else None, min_samples_per_cycle=_MIN_SAMPLES_PER_CYCLE)


def prepare(source: Source, rig: Rig, settings: Settings | None, *, settle_s: float = DEFAULT_SETTLE_S,
            scales: Mapping[str, float] | None = None, zero_s: float = 0.0) -> Programme:
    """`zero_s` is the moment in the source that responses are timed from."""
    config = source.config if isinstance(source, RecordSource) else None
    line_hz = settings.frequency_hz if settings else config.line_hz if config else None
    return Programme(source, rig, settings, line_hz=line_hz, settle_s=settle_s, scales=scales, zero_s=zero_s,
                     steady_until_s=(config.trigger_s or 0.0) if config else zero_s)


@contextmanager
def open_deck(cue: Cue, settings: Settings | None, *, is_live: bool = False,
              stand_in: StandIn | None = None) -> Iterator[Deck]:
    """However the block ends, the outputs are left at zero volts."""
    tables = cue.rig.tables
    if tables.hardware:
        from caprelay.bench.hardware_rig import open_hardware

        with open_hardware(cue, tables.hardware, is_live) as deck:
            yield deck
        return
    relay = (stand_in or (StandIn(settings, {}) if settings else None)) if cue.rig.has_own_relay else None
    if cue.rig.has_own_relay and not relay:
        raise InputError(f"{cue.rig.origin} plays into caprelay itself, which needs a bank file. Give one.")
    if tables.sound:
        from caprelay.bench.sound.deck import open_sound

        with open_sound(cue, tables.sound, relay, is_live) as sound_deck:
            yield sound_deck
    elif tables.virtual and relay:
        from caprelay.bench.virtual_rig import VirtualDeck

        yield VirtualDeck(cue, tables.virtual, relay)


def play(programme: Programme, on_response: Callable[[Response], object] | None = None,
         on_progress: Callable[[float], object] | None = None, stand_in: StandIn | None = None) -> Playback:
    """`on_response` hears each response as it comes, and `on_progress` the share that has been played."""
    cue, responses = programme.cue, []
    n_frames = (cue.settle_s + programme.end_s) * cue.rig.tables.update_hz

    def heard(fresh: list[Response]) -> None:
        for response in fresh:
            responses.append(response)
            if on_response:
                on_response(response)

    with open_deck(cue, programme.settings, stand_in=stand_in) as deck:
        for frames in programme.frames():
            heard(deck.write(frames))
            if on_progress:
                on_progress(min(1.0, deck.player.n_updates / n_frames))
        heard(deck.finish())
    return Playback(responses, deck.contact_names, Timing.of(deck.player, cue.rig))
