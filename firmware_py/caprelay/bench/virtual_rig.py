"""The rig without hardware: the player's SPI words go through models of the chips and into our own relay."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from caprelay.bench.analog_path import AnalogPath
from caprelay.bench.programme import Cue, Frames
from caprelay.bench.responses import Response
from caprelay.bench.rig_file import LOOPBACK_PEAK_V, OUTPUTS_PER_DAC, Virtual
from caprelay.bench.stand_in.relay import StandIn
from caprelay.bench.stand_in.running import RunningStandIn
from caprelay.common.samples import Complexes, Floats
from caprelay.drivers import ads131m08
from caprelay.drivers.dac_player import Player
from caprelay.drivers.filters import make_scaler
from caprelay.simulator import ads131m08_model
from caprelay.simulator.dac_model import LOG_ROWS, ModelPort

_BOOT_S = 0.01  # the relay starts once the outputs are live
_N_DELAYS = 65_537


def _wake_delays_ns(flaws: Virtual, update_hz: float) -> Floats:
    random = np.random.default_rng([flaws.seed, 1])
    stalled = random.random(_N_DELAYS) < flaws.stalls_per_s / update_hz
    return 1e3 * (random.exponential(flaws.jitter_us, _N_DELAYS) + flaws.stall_us * stalled)


class VirtualLoopback:
    """Frames in, and out what an ADS131M08 on the terminals reads, on a clock of its own."""

    def __init__(self, cue: Cue, flaws: Virtual) -> None:
        tables, outputs = cue.rig.tables, [output.number - 1 for output in cue.outputs]
        self._port = ModelPort(cue.n_dacs, len(cue.status), True, _wake_delays_ns(flaws, tables.update_hz))
        self.player = Player(self._port, outputs, tables.update_hz, tables.late_us * 1e-6)
        self.player.power_up()
        self._path = AnalogPath(tables, flaws, outputs, _BOOT_S)
        self.first_s, self.period_s = self._path.first_s, self._path.period_s
        self._divider = LOOPBACK_PEAK_V / tables.full_scale_v
        self.volts_per_code = ads131m08.volts_per_code(1) / self._divider

    def _digitise(self, volts: Floats) -> Floats:
        n_used = volts.shape[1]
        pins = np.pad(volts * self._divider, ((0, 0), (0, -n_used % OUTPUTS_PER_DAC)))
        chips = np.hsplit(pins, pins.shape[1] // OUTPUTS_PER_DAC)
        read = [ads131m08.decode(ads131m08_model.frames(np.ascontiguousarray(chip)))[0] for chip in chips]
        return np.hstack(read)[:, :n_used] / self._divider

    def play(self, frames: Frames) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """The conversions so far: their times on the player's clock, the volts, and the status bits."""
        for start in range(0, len(frames), LOG_ROWS // 2):
            self.player.queue(frames[start : start + LOG_ROWS // 2])
            self.player.run_queued()
            self._path.add_steps(*self._port.take())
        times_s, volts, status = self._path.convert(self._port.elapsed_s())
        return times_s, self._digitise(volts) if len(volts) else volts, status


class VirtualDeck:
    """The relay's own clock is converted to the rig's. Its driver undoes the ADC's droop as a board's does, and
    the delays of both filters stay in its times, as they would on a real bench."""

    def __init__(self, cue: Cue, flaws: Virtual, stand_in: StandIn) -> None:
        self._cue, self._loopback = cue, VirtualLoopback(cue, flaws)
        self._relay = RunningStandIn(cue, stand_in, flaws.adc_hz)
        self.player, self.contact_names = self._loopback.player, stand_in.contact_names

        def wanted(hz: Floats) -> Complexes:
            return np.asarray(self._loopback.volts_per_code / np.sinc(hz / flaws.adc_hz) ** 3, complex)

        n_inputs = len(cue.outputs)
        self._scaler = make_scaler(range(n_inputs), [wanted] * n_inputs, stand_in.settings.frequency_hz, flaws.adc_hz)
        self._waiting_bits = np.zeros(0, np.int64)  # of the conversions that are still in the scaler

    def write(self, frames: Frames) -> list[Response]:
        _, volts, bits = self._loopback.play(frames)
        codes = np.rint(volts / self._loopback.volts_per_code).astype(np.int32, order="C")
        volts, delay = self._scaler.scale_rows(codes, ads131m08.TOP_CODE), self._scaler.delay
        bits = np.concatenate([self._waiting_bits, bits])
        n_ready = max(0, len(bits) - delay)
        self._waiting_bits, period_s = bits[n_ready:], self._loopback.period_s
        first_s = self._loopback.first_s + delay * period_s - self.player.start_ns * 1e-9 - self._cue.settle_s
        return self._relay.process(volts[len(volts) - n_ready :], bits[:n_ready], first_s, period_s)

    def finish(self) -> list[Response]:
        return []
