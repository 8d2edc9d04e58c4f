"""What the sequencer puts on the terminals, read back through the modelled converters."""

import numpy as np
import pytest

from caprelay.bench.sequencer import Sequencer, State
from caprelay.bench.synthesis import Synthesizer, Wave
from caprelay.bench.virtual_rig import VirtualLoopback
from caprelay.common.samples import Block, Channel, Layout
from support.bench_files import virtual_rig

IDEAL = {"gain_error": 0, "filter_error": 0, "offset_mv": 0, "clock_ppm": 0, "jitter_us": 0, "adc_hz": 32000}


def test_harmonics_reach_the_terminals_at_their_size_and_angle():
    rig, wave = virtual_rig(**IDEAL), Wave(5.0, -30.0, 60.0, ((2, 0.2, 0.0), (13, 0.1, 40.0)))
    state = State("", 0.3, (wave,), ())
    cue = Sequencer(Layout("", 4000, (Channel("IA", "A"),)), state, [state], rig).cue
    synthesizer = Synthesizer(rig, [1])
    synthesizer.change_to([wave])
    frames = cue.frames(Block(synthesizer.take(1200), np.zeros((1200, 0), np.uint8)))
    times_s, volts, _ = VirtualLoopback(cue, rig.tables.virtual).play(frames)
    amperes, times_s = volts[-6400:, 0] / cue.outputs[0].volts_per_unit, times_s[-6400:]
    first, second, high = (np.sqrt(2) * np.mean(amperes * np.exp(-2j * np.pi * 60 * order * times_s))
                           for order in (1, 2, 13))
    assert np.abs([first, second, high]) == pytest.approx([5.0, 1.0, 0.5], rel=5e-3)  # uncorrected, 0.46
    assert np.angle([second / first**2, high / first**13], deg=True) == pytest.approx([0, 40], abs=0.5)


def test_frequency_changes_without_a_jump_and_a_channel_that_rejoins_has_its_angle():
    synthesizer, pieces = Synthesizer(virtual_rig(), [1, 2]), []
    for first_hz in (50.0, 47.3, 50.0):
        synthesizer.change_to([Wave(1.0, 0.0, first_hz), Wave(1.0, 180.0, 50.0)])
        pieces.append(synthesizer.take(333))
    steepest = 1.001 * np.sqrt(2) * 2 * np.pi * 50 / 4000
    assert np.abs(np.diff(np.concatenate(pieces[:2])[:, 0])).max() < steepest
    assert np.abs(np.diff(np.concatenate(pieces)[:, 1])).max() < steepest
    assert pieces[2][:, 0] == pytest.approx(-pieces[2][:, 1])
