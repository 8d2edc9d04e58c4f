"""The TI ADS131M08: registers, set-up and scaling, from datasheet SBAS950B."""

from __future__ import annotations

import binascii
import math
from collections.abc import Sequence
from contextlib import ExitStack
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.drivers.ads131m08_reader import Ads131m08, unpack_frames
from caprelay.drivers.board import Board

CHANNELS = 8
FRAME_BYTES = 30
SPI_MODE = 1
FULL_SCALE_V = 1.2
TOP_CODE = 0x7FFFFF
UNITY_GAINS = (1,) * CHANNELS
OVERSAMPLING = (128, 256, 512, 1024, 2048, 4096, 8192, 16384)  # by the OSR field
_LONGEST_SINC3 = 1024  # above it, the chip averages the sinc3's results


class Register(IntEnum):
    ID = 0x00
    MODE = 0x02
    CLOCK = 0x03
    GAIN1 = 0x04
    GAIN2 = 0x05


_NULL, _LOCK, _RREG, _WREG, _WREG_DONE = 0x0000, 0x0555, 0xA000, 0x6000, 0x4000
_ID = 0x2800
_MODE = 0x1110  # input CRC on, RESET flag cleared, 24-bit words, SPI time-out, DRDY as a level
_CLOCK = 0xFF02  # all channels, high resolution
_XTAL_DIS = 0x0080


class Step(NamedTuple):
    name: str
    frame: bytes
    answer: int
    mask: int = 0xFFFF


def command_frame(*words: int) -> bytes:
    """The words, padded to 24 bits, then their CRC, then zeros."""
    body = b"".join(word.to_bytes(2) + b"\0" for word in words)
    return (body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2)).ljust(FRAME_BYTES, b"\0")


def oversampling(clock_hz: float, rate_hz: float) -> int:
    for ratio in OVERSAMPLING:
        if math.isclose(clock_hz / (2 * ratio), rate_hz, rel_tol=1e-4):
            return ratio
    rates = ", ".join(f"{clock_hz / (2 * ratio):g}" for ratio in OVERSAMPLING[2:6])
    raise InputError(f"rate_hz = {rate_hz:g} cannot be made from clock_hz = {clock_hz:.0f}. Use one of: {rates}.")


def filter_gain(frequency_hz: float, rate_hz: float, ratio: int) -> float:
    def average(length: int, input_hz: float) -> float:
        angle_rad = math.pi * frequency_hz / input_hz
        return abs(math.sin(length * angle_rad) / (length * math.sin(angle_rad)))

    sinc3 = min(ratio, _LONGEST_SINC3)
    return average(sinc3, rate_hz * ratio) ** 3 * average(ratio // sinc3, rate_hz * ratio / sinc3)


def volts_per_code(gain: int) -> float:
    return FULL_SCALE_V / (gain * (TOP_CODE + 1))


def set_up_steps(ratio: int, gains: Sequence[int], crystal: bool) -> list[Step]:
    """WREG acts even when its CRC is bad, so every register is read back before the chip is locked."""
    fields = [gain.bit_length() - 1 for gain in gains]
    values = {
        Register.CLOCK: _CLOCK | OVERSAMPLING.index(ratio) << 2 | (0 if crystal else _XTAL_DIS),
        Register.GAIN1: sum(field << 4 * k for k, field in enumerate(fields[:4])),
        Register.GAIN2: sum(field << 4 * k for k, field in enumerate(fields[4:])),
        Register.MODE: _MODE,
    }
    return [
        Step("its ID", command_frame(_RREG | Register.ID << 7), _ID, 0xFF00),
        *(Step(f"writing {register.name}", command_frame(_WREG | register << 7, value), _WREG_DONE | register << 7)
          for register, value in values.items()),
        *(Step(f"reading {register.name} back", command_frame(_RREG | register << 7), value)
          for register, value in values.items()),
        Step("locking", command_frame(_LOCK), _LOCK),
    ]


def decode(frames: NDArray[np.uint8], gains: Sequence[int] = UNITY_GAINS) -> tuple[Floats, NDArray[np.bool_]]:
    """Volts at the pins (NaN for a frame with a bad CRC), and which samples clipped."""
    codes, sound = unpack_frames(np.ascontiguousarray(frames))
    volts = codes * np.array([volts_per_code(gain) for gain in gains])
    volts[~sound] = np.nan
    return volts, (codes >= TOP_CODE) | (codes < -TOP_CODE)


def _refusal(step: Step, response: int) -> str:
    if response == -1:
        return "does not answer: its data line stays at one level. Check its power, DOUT, SCLK and CS"
    if response == -2:
        return "answers with a bad CRC. Check that it is an ADS131M08; shorten the SPI wires or lower spi_hz"
    remedy = "It is another chip: check [board] adc" if step.answer == _ID else "Check DIN, the clock and SYNC/RESET"
    return f"answers 0x{response:04X} for {step.name}, not 0x{step.answer:04X}. {remedy}"


def open_ads131m08(stack: ExitStack, board: Board, *, ratio: int, gains: Sequence[int], crystal: bool,
                   spi_hz: int) -> Ads131m08:
    """One chip for each eight gains, set up. `stack` closes their devices."""
    reset = stack.enter_context(board.outputs(["reset"], high=True))
    ports = [f"adc{chip + 1}" for chip in range(len(gains) // CHANNELS)]
    buses = [stack.enter_context(board.open_spi(port, mode=SPI_MODE, speed_hz=spi_hz)) for port in ports]
    steps = [set_up_steps(ratio, gains[first : first + CHANNELS], crystal) for first in range(0, len(gains), CHANNELS)]
    chips = Ads131m08(
        [bus.fileno() for bus in buses], reset.places[0], b"".join(step.frame for chip in steps for step in chip),
        [[(step.mask, step.answer) for step in chip] for chip in steps], command_frame(_NULL),
    )
    if not chips.set_up():
        refusal = _refusal(steps[chips.failed_chip][chips.failed_step], chips.response)
        raise InputError(f"the ADS131M08 on {board.spi_path(ports[chips.failed_chip])} {refusal}.")
    return chips
