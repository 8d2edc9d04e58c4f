"""Opens one or two TI DAC8568s (datasheet SBAS430F) for the compiled player, which forms their words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from caprelay.drivers.board import Board
from caprelay.drivers.dac_spi import SpiPort

_SPI_MODE = 1  # the chip takes data on the falling edge of SCLK


@contextmanager
def open_dacs(board: Board, n_chips: int, *, speed_hz: int, spin_s: float, status_pins: Sequence[str] = (),
              ldac_pin: str | None = None) -> Iterator[SpiPort]:
    with ExitStack() as stack:
        spi_fds = []
        for number in range(1, n_chips + 1):
            spi = board.open_spi(f"dac{number}", mode=_SPI_MODE, speed_hz=speed_hz)
            stack.callback(spi.close)
            spi_fds.append(spi.fileno())
        places = stack.enter_context(board.outputs(status_pins)).places
        if ldac_pin:
            places += stack.enter_context(board.outputs([ldac_pin], high=True)).places
        yield SpiPort(spi_fds, places, ldac_pin is not None, spin_s)
