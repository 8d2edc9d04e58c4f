"""A source that cannot be the stated one must not become a calibration."""

import numpy as np
import pytest

from caprelay.drivers.adc import Adc, AnalogInput
from caprelay.drivers.calibrator import UnfitSource, corrections_for, parse_applied
from caprelay.drivers.steady import measure

ADC = Adc("ads131m08", (AnalogInput("VA", 1, "vt", 2), AnalogInput("IA", 2, "ct-5a", 1, ratio=100)), 60, 4000,
          12_000_000, 8_192_000, False, 5)
TIME_S = np.arange(8000) / 4000


def wave(rms, frequency_hz=60.0, angle_deg=0.0):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency_hz * TIME_S + np.radians(angle_deg))


def calibrate(volts, amperes):
    reading = measure(np.column_stack([volts, amperes]), ADC)
    return corrections_for(ADC, reading, parse_applied(["VA=100", "IA=5000mA@90"], ADC), {})


def test_offset_harmonics_gaps_and_an_off_frequency_do_not_matter():
    volts = wave(101, 59.31) + wave(4, 3 * 59.31) + 2
    volts[1000:1400] = np.nan
    voltage, current = calibrate(volts, wave(495, 59.31, 90.5) + wave(50, 5 * 59.31))
    assert (voltage.factor, current.factor) == pytest.approx((100 / 101, 500 / 495), rel=5e-5)
    assert (voltage.angle_deg, current.angle_deg) == pytest.approx((0, -0.5), abs=0.005)


@pytest.mark.parametrize(("volts", "amperes", "words"), [
    (wave(100), 0 * TIME_S, "IA has no clean sine wave"),
    (0 * TIME_S, 0 * TIME_S, "VA has no clean sine wave"),
    (wave(100), wave(500, 60, -90), "reversed"),
    (wave(173), wave(500, 60, 90), "VA reads 173, not 100"),
    (wave(400), wave(500, 60, 90), "VA clips"),
    (wave(100, 50), wave(500, 50, 90), "50.00 Hz"),
    (wave(100) * (1 + 0.01 * TIME_S), wave(500, 60, 90), "VA moved"),
    (wave(100), wave(500, 60.01, 90), "IA moved"),
])
def test_an_unfit_source_is_refused(volts, amperes, words):
    with pytest.raises(UnfitSource, match=words):
        calibrate(volts, amperes)


def test_a_gap_that_moves_the_time_axis_does_not_spoil_the_reading():
    waves = np.column_stack([wave(100), wave(500, 60, 90)])
    waves[3000:3030], waves[3030:] = np.nan, waves[3028:-2].copy()
    reading = measure(waves, ADC)
    assert (*np.abs(reading.phasors), reading.frequency_hz) == pytest.approx((100, 500, 60), rel=1e-6)
