"""The rig on a sound interface: into any relay whose contacts carry a tone, or through its own inputs into caprelay."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from caprelay.bench.programme import Cue, Frames
from caprelay.bench.responses import Response, contact_response
from caprelay.bench.rig_file import Sound
from caprelay.bench.sound.contacts import ToneSensor
from caprelay.bench.sound.duplex import Duplex
from caprelay.bench.sound.filters import Decoupler, Interpolator
from caprelay.bench.stand_in.relay import StandIn
from caprelay.bench.stand_in.running import RunningStandIn
from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.drivers.decimator import Decimator
from caprelay.drivers.filters import low_pass, rate_factor

_BOOT_S = 0.01  # the relay starts once the outputs are live and its filter is full


@dataclass
class _Counts:
    n_updates: int = 0
    n_late: int = 0  # xruns
    worst_late_ns: int = 0


class _OwnInputs:
    """caprelay on the interface's inputs. Status channels have no wire, and reach it directly."""

    def __init__(self, cue: Cue, sound: Sound, stand_in: StandIn, factor: int) -> None:
        self._cue, self._rate_hz = cue, cue.rig.tables.update_hz
        self._full_scale_v = sound.input_full_scale_v or cue.rig.tables.full_scale_v
        self._relay = RunningStandIn(cue, stand_in, self._rate_hz)
        self._decimator = Decimator(low_pass(factor), factor, len(cue.outputs))
        self._n_booting = self._n_skipped = round(_BOOT_S * self._rate_hz)
        self.status_bits = np.zeros(0, np.int64)  # played, and not yet heard

    def hear(self, levels: Floats) -> list[Response]:
        volts = self._decimator.take_rows(np.ascontiguousarray(levels)) * self._full_scale_v
        bits, self.status_bits = self.status_bits[: len(volts)], self.status_bits[len(volts) :]
        first = min(self._n_booting, len(bits))
        self._n_booting -= first
        return self._relay.process(volts[first : len(bits)], bits[first:],
                                   self._n_skipped / self._rate_hz - self._cue.settle_s, 1 / self._rate_hz)


class SoundDeck:
    def __init__(self, stack: ExitStack, cue: Cue, sound: Sound, stand_in: StandIn | None, is_live: bool) -> None:
        rig, outputs = cue.rig, [output.number for output in cue.outputs]
        self._cue, self._sound, self.player = cue, sound, _Counts()
        self._factor = rate_factor(sound.sound_hz, rig.tables.update_hz, "update_hz")
        self._decouple = Decoupler([rig.trim(number).coupling_hz for number in outputs], rig.tables.update_hz)
        self._interpolate = Interpolator(self._factor, len(outputs))
        self._own = stand_in and _OwnInputs(cue, sound, stand_in, self._factor)
        self._sensor = ToneSensor(list(sound.contacts), sound.sound_hz) if sound.contacts else None
        self.contact_names = stand_in.contact_names if stand_in else tuple(sound.contacts)
        echoes = {number: number for number in outputs} if stand_in else {}
        if sound.contacts and sound.tone_output and sound.tone_input:
            if sound.tone_output in outputs:
                raise InputError(f"{rig.origin}: output {sound.tone_output} is the tone_output, and is wanted for a "
                                 "channel too. Give the channels other outputs under [outputs].")
            echoes, outputs = {sound.tone_input: sound.tone_output}, [*outputs, sound.tone_output]
        self._duplex = Duplex(stack, rig, sound, outputs, [*sound.contacts.values(), *echoes], echoes, is_live=is_live)
        self._n_delaying = self._interpolate.delay  # frames heard before the first one's own time
        self._n_frames = self._n_sent = 0  # at the rig's rate, and at the interface's

    def _play(self, levels: Floats) -> list[Response]:
        fine = self._interpolate(self._decouple(levels))
        # The steps at the very start and end ring, and may clip without harm.
        n_starting = max(0, 2 * self._interpolate.delay - self._n_sent)
        peaks = np.abs(fine[n_starting : self._n_frames * self._factor - self._n_sent]).max(axis=0, initial=0.0)
        self._n_sent += len(fine)
        if peaks.max() > 1 and not self._cue.may_clip:
            name = self._cue.outputs[int(peaks.argmax())].channel.id
            raise InputError(f"{self._cue.rig.origin}: {name} clips once its filters and its coupling are allowed for. "
                             "Lower its scale, and set the relay to match.")
        if self._sensor:
            fine = np.hstack([fine, self._sensor.tone(len(fine))])
        return self._hear(self._duplex.exchange(fine))

    def _hear(self, levels: Floats) -> list[Response]:
        self.player.n_updates = min(self._n_frames, self._duplex.n_played // self._factor)
        self.player.n_late = self._duplex.n_xruns
        if self._sensor and self._duplex.echo_gains:
            end_s, (gain,) = self._n_frames / self._cue.rig.tables.update_hz, self._duplex.echo_gains.values()
            delay_s = self._interpolate.delay / self._sound.sound_hz
            # What a relay does once the outputs have fallen silent is no response to the record.
            return [contact_response(name, closed, max(0.0, time_s - delay_s) - self._cue.settle_s)
                    for time_s, name, closed in self._sensor.hear(levels[:, :-1], gain) if time_s - delay_s < end_s]
        n_dropped = min(self._n_delaying, len(levels))
        self._n_delaying -= n_dropped
        return self._own.hear(levels[n_dropped:]) if self._own else []

    def write(self, frames: Frames) -> list[Response]:
        self._n_frames += len(frames)
        if self._own and self._duplex.is_listening:
            self._own.status_bits = np.concatenate([self._own.status_bits, frames[:, -1].astype(np.int64)])
        return self._play(frames[:, :-1])

    def finish(self) -> list[Response]:
        flush = np.zeros((2 * self._interpolate.delay // self._factor, len(self._cue.outputs)))
        return self._play(flush) + self._hear(self._duplex.drain())


@contextmanager
def open_sound(cue: Cue, sound: Sound, stand_in: StandIn | None, is_live: bool) -> Iterator[SoundDeck]:
    """The outputs fall silent when the stream closes, however the process ends."""
    with ExitStack() as stack:
        yield SoundDeck(stack, cue, sound, stand_in, is_live)
