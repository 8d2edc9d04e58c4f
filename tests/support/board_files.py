"""The installer's example settings, and a modelled board that is wired as they say."""

import numpy as np

from caprelay.bank.examples import example_path
from support.fake_board import FakeBoard
from support.scratch_root import CHECKOUT

EXAMPLE = example_path("single-wye").read_text() + (CHECKOUT / "deploy/board.toml").read_text()
VT_PER_V = 750


def example_file(folder, *replacements):
    """Each replacement is a pair of old and new text."""
    text = EXAMPLE
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "relay.toml").write_text(text)
    return folder / "relay.toml"


def polar(rms, angle_deg):
    return rms * np.exp(1j * np.radians(angle_deg))


def board_with(folder, secondary_v, frequency_hz=60.0, profile="pi4", adc="ads131m08"):
    """Sine waves of these rms phasors at the VT terminals, for four seconds, with a little noise."""
    board, rate_hz = FakeBoard(folder, profile, adc1=adc), 12_000
    turns = np.exp(2j * np.pi * frequency_hz * np.arange(4 * rate_hz) / rate_hz)
    volts = (np.sqrt(2) * turns[:, None] * secondary_v).real / VT_PER_V * (8 if adc == "ad7606" else 1)
    board.play(volts + np.random.default_rng(0).normal(0, 1e-5, volts.shape), rate_hz)
    board.set(end_s=3.9)  # less than the loop's ring holds, so that a slow reader loses nothing
    return board
