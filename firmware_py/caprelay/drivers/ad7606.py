"""The ADI AD7606 (datasheet Rev. F) and AD7606B. They have no registers here: straps set range and averaging."""

from __future__ import annotations

from contextlib import ExitStack

from caprelay.drivers.ad7606_reader import Ad7606
from caprelay.drivers.board import Board
from caprelay.drivers.pwm import square_wave

FRAME_BYTES = 16
TOP_CODE = 0x7FFF
SPI_MODE = 2  # bits are valid on falling SCLK; mode 3 would sample them as they change
FASTEST_SPI_HZ = 12_000_000  # with VDRIVE at 3.3 V


def open_ad7606(stack: ExitStack, board: Board, *, rate_hz: float, spi_hz: int) -> Ad7606:
    """The chip, reset and converting. `stack` closes its devices."""
    reset = stack.enter_context(board.outputs(["reset"]))
    bus = stack.enter_context(board.open_spi("adc1", mode=SPI_MODE, speed_hz=spi_hz))
    chip = Ad7606(bus.fileno(), reset.places[0])
    chip.set_up()
    stack.enter_context(square_wave(board.profile, rate_hz))
    return chip
