"""An ADC on a board's SPI bus as the relay's converter."""

from __future__ import annotations

from contextlib import ExitStack

from caprelay.drivers import interrupts
from caprelay.drivers.acquisition import Acquisition
from caprelay.drivers.adc_loop import AdcLoop
from caprelay.drivers.board import CONSUMER, Board
from caprelay.drivers.converter import Converter

_SLOW_READ_PU = 0.5  # of a sample's period
_REMEDIES = {
    "late_read": "the loop wakes too late. Use a real-time kernel and the installer's tuning, or lower rate_hz",
    "bad_crc": "frames arrive damaged. Shorten the SPI wires or lower spi_hz",
    "dead_bus": "the ADC does not answer. Check its power and the SPI wires",
    "wrong_rate": "the ADC does not run at rate_hz. Check clock_hz against its oscillator",
    "silence": "the ADC gives no edges. Check its clock, and the wire from DRDY or BUSY",
    "out_of_step": "a chip has lost step. Check the shared clock and the SYNC/RESET wire",
    "chip_reset": "the ADC resets by itself. Check its supply and the SYNC/RESET wire",
}
_REMEDIES["fifo_overflow"] = _REMEDIES["late_read"]


class SpiLoop(AdcLoop):
    board: Board
    _converter: Converter | None = None

    def _claim(self, stack: ExitStack, tune: bool) -> None:
        # Lines are exclusive, and spidev is not.
        self._edges = stack.enter_context(self.board.falling_edges("ready"))
        if tune:  # systemd does this for the service, and commissioning must see the same loop
            interrupts.tune()
            bank = self.board.profile.chips[self.board.profile.pin("ready").chip].address
            self.interrupt_priorities = interrupts.thread_priorities([CONSUMER, *filter(None, [bank])])

    def _acquisition(self, stack: ExitStack, *feed: object) -> Acquisition:
        self._converter = self.adc.open(stack, self.board)
        return Acquisition(self._converter, self._edges.places[0][0], *feed)

    @property
    def identity(self) -> str:
        if self.adc.chip == "ad7606":
            return "AD7606, which has no ID to read"
        return f"{self.adc.n_chips} x ADS131M08, by ID"

    @property
    def deadline_s(self) -> float:
        return 1 / self.adc.rate_hz

    def cause(self, fault: str) -> str:
        read_s = self._converter.transfer_ns * 1e-9 * self.adc.n_chips if self._converter else 0.0
        if fault in ("late_read", "fifo_overflow", "wrong_rate") and read_s > _SLOW_READ_PU * self.deadline_s:
            return (f"reading a sample takes {read_s * 1e6:.0f} us of its {self.deadline_s * 1e6:.0f}, which leaves "
                    "too little time to catch up. Raise spi_hz, or lower rate_hz")
        return _REMEDIES[fault]
