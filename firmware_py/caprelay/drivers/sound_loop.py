"""A sound interface as the relay's converter."""

from __future__ import annotations

from contextlib import ExitStack

from caprelay.drivers.adc_loop import AdcLoop
from caprelay.drivers.alsa import Stream
from caprelay.drivers.filters import low_pass, rate_factor
from caprelay.drivers.sound_acquisition import SoundAcquisition

_PERIOD_S = 0.004
_REMEDIES = {
    "dead_bus": "the sound interface does not answer. Check its cable, and start again",
    "silence": "the sound interface gives no samples. Check that its clock source is internal",
}
_OVERRUN = "the sound interface was not read in time. Stop other work, or run with sudo for real-time priority"


class SoundLoop(AdcLoop):
    def _claim(self, stack: ExitStack, tune: bool) -> None:
        self._stream = stack.enter_context(Stream(
            self.adc.device, capture=True, rate_hz=self.adc.sound_hz, n_channels=self.adc.n_inputs, period_s=_PERIOD_S))

    def _acquisition(self, stack: ExitStack, *feed: object) -> SoundAcquisition:
        factor = rate_factor(self.adc.sound_hz, self.adc.rate_hz, "rate_hz")
        return SoundAcquisition(self._stream, self.adc.n_inputs, factor, low_pass(factor), *feed)

    @property
    def identity(self) -> str:
        stream = self._stream
        return f"{stream.device}, {stream.n_channels} inputs of {stream.format.name} at {stream.rate_hz} Hz"

    @property
    def deadline_s(self) -> float:
        return self._stream.buffer_frames / self._stream.rate_hz

    def cause(self, fault: str) -> str:
        return _REMEDIES.get(fault, _OVERRUN)
