"""One description for any converter: which inputs it reads, and what their codes mean."""

from __future__ import annotations

import cmath
import hashlib
import logging
import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Complexes, Floats
from caprelay.drivers import ad7606, ads131m08
from caprelay.drivers.board import Board
from caprelay.drivers.converter import Converter
from caprelay.drivers.filters import make_scaler, rate_factor
from caprelay.drivers.front_ends import front_end
from caprelay.drivers.scaler import Scaler

log = logging.getLogger(__name__)

# The share of a sample period that the SPI clocks may take; the rest is for waking, the kernel and the core.
_MOST_BUS_SHARE = 0.5


@dataclass(frozen=True)
class AnalogInput:
    id: str
    number: int  # from 1
    front_end: str
    gain: float
    ratio: float = 1.0
    correction: complex | None = None  # from the calibration; it multiplies the fundamental's phasor


@dataclass(frozen=True)
class Adc:
    """Checks itself when it is made; nothing touches the hardware before `open`."""

    chip: str
    inputs: tuple[AnalogInput, ...]
    line_hz: float
    rate_hz: float
    spi_hz: int
    clock_hz: float  # ADS131M08
    crystal: bool  # ADS131M08
    range_v: float  # AD7606, sound
    filter_hz: float | None = None  # AD7606
    device: str = ""  # sound
    sound_hz: int = 48_000
    coupling_hz: float = 0.0

    def __post_init__(self) -> None:
        if self.chip == "sound":
            rate_factor(self.sound_hz, self.rate_hz, "rate_hz")
            return
        if self.chip == "ad7606":
            if self.spi_hz > ad7606.FASTEST_SPI_HZ:
                raise InputError(f"spi_hz = {self.spi_hz} is too fast for the AD7606. Use {ad7606.FASTEST_SPI_HZ}.")
            n_bits = 8 * ad7606.FRAME_BYTES
        else:
            ads131m08.oversampling(self.clock_hz, self.rate_hz)
            n_bits = 8 * ads131m08.FRAME_BYTES * self.n_chips
        if n_bits * self.rate_hz > _MOST_BUS_SHARE * self.spi_hz:
            raise InputError(f"spi_hz = {self.spi_hz} is too slow for {self.rate_hz:g} samples a second. "
                             f"Use {self._least_spi_hz} or more.")

    @property
    def _least_spi_hz(self) -> int:
        """To find its place after a gap, the loop reads the first of two chips twice and the second once."""
        n_bytes = ad7606.FRAME_BYTES if self.chip == "ad7606" else ads131m08.FRAME_BYTES * (2 * self.n_chips - 1)
        return math.ceil(8 * n_bytes * self.rate_hz / _MOST_BUS_SHARE)

    @property
    def n_inputs(self) -> int:
        return max(wire.number for wire in self.inputs)

    @property
    def n_chips(self) -> int:
        """On the SPI bus."""
        return 0 if self.chip == "sound" else math.ceil(self.n_inputs / ads131m08.CHANNELS)

    def full_scale(self, wire: AnalogInput) -> float:
        """The primary peak value at which an input clips."""
        range_v = ads131m08.FULL_SCALE_V if self.chip == "ads131m08" else self.range_v
        return range_v / wire.gain * front_end(wire.front_end).per_v * wire.ratio

    def _response(self, hz: Floats) -> Complexes:
        """Of the filters before the codes, apart from a plain delay."""
        if self.chip == "ads131m08":
            ratio = ads131m08.oversampling(self.clock_hz, self.rate_hz)
            return np.array([ads131m08.filter_gain(each, self.rate_hz, ratio) for each in hz], complex)
        if self.chip == "sound":
            return np.asarray(1 / np.hypot(1, self.coupling_hz / hz), complex)
        s = 1j * hz / (self.filter_hz or math.inf)
        return np.asarray(1 / (1 + math.sqrt(2) * s + s * s))

    def _wanted(self, wire: AnalogInput, hz: Floats) -> Complexes:
        """What multiplies a code. The fundamental keeps its calibrated angle, and the harmonics their places on it."""
        top_code = ad7606.TOP_CODE if self.chip == "ad7606" else ads131m08.TOP_CODE
        correction, (fundamental,) = complex(wire.correction or 1), self._response(np.array([self.line_hz]))
        # The angle of a coupling capacitor fades with frequency; any other stands for a delay.
        # The lead that all couplings share stays in, since so short a filter cannot undo it.
        orders = self.line_hz / hz if self.chip == "sound" else hz / self.line_hz
        turn = np.exp(1j * (cmath.phase(correction) + cmath.phase(fundamental)) * orders)
        return np.asarray(self.full_scale(wire) / (top_code + 1) * abs(correction) * turn / self._response(hz))

    def digest(self) -> str:
        """Changes with anything that moves a measured value. It is stored, so its recipe must stay."""
        inputs = sorted(f"{wire.id.casefold()} {wire.number} {self.full_scale(wire):.9g} {wire.gain:g} "
                        f"{complex(wire.correction or 1):.7f}" for wire in self.inputs)
        coupling = [f"{self.coupling_hz:g}"] if self.coupling_hz else []
        return hashlib.sha256("\n".join([self.chip, *inputs, *coupling]).encode()).hexdigest()[:16]

    def scaler(self) -> Scaler:
        return make_scaler([wire.number - 1 for wire in self.inputs],
                           [partial(self._wanted, wire) for wire in self.inputs], self.line_hz, self.rate_hz)

    def open(self, stack: ExitStack, board: Board) -> Converter:
        if self.chip == "ad7606":
            return ad7606.open_ad7606(stack, board, rate_hz=self.rate_hz, spi_hz=self.spi_hz)
        gains = list(ads131m08.UNITY_GAINS * self.n_chips)
        for wire in self.inputs:
            gains[wire.number - 1] = round(wire.gain)
        # Raised and not refused, since stored settings may hold a speed that leaves room for plain reads alone.
        if (spi_hz := max(self.spi_hz, self._least_spi_hz)) > self.spi_hz:
            log.warning("[board] spi_hz = %d is too slow for two chips to catch up after a gap, so the bus runs at "
                        "%d. Write that, or lower rate_hz.", self.spi_hz, spi_hz)
        return ads131m08.open_ads131m08(stack, board, ratio=ads131m08.oversampling(self.clock_hz, self.rate_hz),
                                        gains=gains, crystal=self.crystal, spi_hz=spi_hz)
