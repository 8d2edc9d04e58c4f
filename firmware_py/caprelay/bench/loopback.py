"""Calibrates the outputs against an ADC: output n is wired, through the divider, to input n."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
import tomli_w

from caprelay.bench.calibration import MAX_COUPLING_HZ, MAX_DELAY_US, MAX_GAIN_ERROR, MAX_OFFSET_V, Trim
from caprelay.bench.playback import open_deck
from caprelay.bench.preroll import fit_cycles
from caprelay.bench.programme import Cue, Frames
from caprelay.bench.rig_file import LOOPBACK_PEAK_V, MAX_OUTPUTS, Rig
from caprelay.bench.scaling import Output
from caprelay.bench.virtual_rig import VirtualLoopback
from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Floats, Layout

_TONE_HZ = 55.0  # near both line frequencies, while hum at either averages out
_TONE_SHARE = 0.8  # of full scale
_SETTLE_S, _CAPTURE_S = 0.5, 1.0
_PIECE_FRAMES = 1024


class Meter(NamedTuple):
    """A board's ADC. `capture` takes seconds, and gives the volts at its pins, a column for each input."""

    rate_hz: float
    cpu: int | None  # of its loop
    capture: Callable[[float], Block]


@dataclass(frozen=True)
class Reading:
    output: int
    gain: float
    offset_v: float
    delay_us: float  # against the middle one of the outputs
    noise_v: float
    coupling_hz: float = 0.0

    @property
    def fault(self) -> str | None:
        if abs(self.gain - 1) > MAX_GAIN_ERROR:
            return f"reads {self.gain:.0%} of its tone. Check its wire, and its divider or level"
        if abs(self.delay_us) > MAX_DELAY_US or self.coupling_hz > MAX_COUPLING_HZ:
            return "has the wrong phase. Look for crossed or reversed wires"
        if abs(self.offset_v) > MAX_OFFSET_V:
            return f"rests at {self.offset_v:.2f} V. Check the stage's reference"
        return None

    def as_trim(self) -> Trim:
        return Trim(output=self.output, gain=round(self.gain, 6), offset_v=round(self.offset_v, 6),
                    delay_us=round(self.delay_us, 2), coupling_hz=round(self.coupling_hz, 3))


def output_phases(outputs: Sequence[int]) -> Floats:
    """Each output has a phase of its own, which gives crossed wires away."""
    return np.array([2 * math.pi * number / (MAX_OUTPUTS + 1) for number in outputs])


def _tone(cue: Cue) -> Iterator[Frames]:
    phases, done = output_phases([output.number for output in cue.outputs]), 0
    while True:
        times_s = (done + np.arange(_PIECE_FRAMES)[:, None]) / cue.rig.tables.update_hz
        volts = cue.outputs[0].peak * np.cos(2 * np.pi * _TONE_HZ * times_s + phases)
        yield cue.frames(Block(volts, np.zeros((_PIECE_FRAMES, 0), np.uint8)))
        done += _PIECE_FRAMES


def _virtual_volts(cue: Cue) -> tuple[float, Floats]:
    flaws = cue.rig.tables.virtual
    assert flaws
    loopback, tone = VirtualLoopback(cue, flaws), _tone(cue)
    n_pieces = math.ceil((_SETTLE_S + _CAPTURE_S) * cue.rig.tables.update_hz / _PIECE_FRAMES)
    return flaws.adc_hz, np.concatenate([loopback.play(next(tone))[1] for _ in range(n_pieces)])


def _captured_volts(cue: Cue, meter: Meter) -> tuple[float, Floats]:
    tables = cue.rig.tables
    if tables.hardware and tables.hardware.cpu is None and meter.cpu:
        # Both loops would take the board's one real-time CPU, and hold each other up.
        apart = tables.model_copy(update={"hardware": tables.hardware.model_copy(update={"cpu": meter.cpu - 1})})
        cue = replace(cue, rig=replace(cue.rig, tables=apart))
    with ThreadPoolExecutor(1) as pool, open_deck(cue, None) as deck:
        tone = _tone(cue)
        while not deck.player.n_updates:
            deck.write(next(tone))
        reading = pool.submit(meter.capture, _SETTLE_S + _CAPTURE_S)
        while not reading.done():
            deck.write(next(tone))
    pins_v = reading.result().analog
    columns = [output.number - 1 for output in cue.outputs]
    if max(columns) >= pins_v.shape[1]:
        raise InputError(f"the ADC has {pins_v.shape[1]} inputs, so it cannot read output {max(columns) + 1}. "
                         "Fit the second ADC, or calibrate fewer outputs.")
    return meter.rate_hz, pins_v[:, columns] * cue.rig.tables.full_scale_v / LOOPBACK_PEAK_V


def measure_outputs(rig: Rig, numbers: Sequence[int], meter: Meter | None) -> list[Reading]:
    """Play one tone on all these outputs at once. A hardware rig needs `meter`."""
    peak_v = _TONE_SHARE * rig.tables.full_scale_v
    outputs = tuple(Output(number, Channel(str(number), "V"), 1.0, 1.0, False, peak_v) for number in numbers)
    cue = Cue(rig, Layout("the tone", rig.tables.update_hz, tuple(o.channel for o in outputs)), outputs, (), 0.0)
    rate_hz, volts = _captured_volts(cue, meter) if meter else _virtual_volts(cue)
    volts = volts[-round(_CAPTURE_S * rate_hz) :]
    rows = np.flatnonzero(~np.isnan(volts).any(axis=1))
    if len(rows) < 0.9 * len(volts):
        raise InputError(f"the ADC lost {1 - len(rows) / len(volts):.0%} of its samples. Run `caprelay doctor`.")
    fit = fit_cycles(rows.astype(float), volts[rows], rate_hz / _TONE_HZ, rate_hz / _TONE_HZ)
    adc_droop = np.sinc(_TONE_HZ / rate_hz) ** 3 if meter is None else 1.0  # a board's driver has undone it
    gains = fit.harmonics[1] * np.exp(-1j * output_phases(numbers)) / (peak_v * adc_droop)
    # The two clocks share no origin, so the output that agrees best with the others is the reference.
    reference = gains[np.abs(gains[:, None] - gains).sum(axis=1).argmin()]
    delays_us = -1e6 * np.angle(gains * reference.conjugate()) / (2 * math.pi * _TONE_HZ)
    return [Reading(number, *map(float, values)) for number, *values in
            zip(numbers, np.abs(gains), fit.harmonics[0].real, delays_us + 0.0, fit.misfit, strict=True)]


def calibration_text(readings: Sequence[Reading], measured: datetime) -> str:
    return "# Written by `caprelay loopback`.\n" + tomli_w.dumps({
        "format": 1, "measured": f"{measured:%Y-%m-%d %H:%M} UTC",
        "outputs": [reading.as_trim().model_dump(exclude=None if reading.coupling_hz else {"coupling_hz"})
                    for reading in readings]})
