"""Framing and scaling, against words worked out from the datasheet."""

import numpy as np
import pytest

from caprelay.drivers import ads131m08
from caprelay.simulator.ads131m08_model import frames

WORKED_FRAME = bytes.fromhex("01FF00 000000 000001 FFFFFF 7FFFFF 800000 400000 C00000 123456 9C2700")


def decode(data):
    return ads131m08.decode(np.frombuffer(data, np.uint8).reshape(1, -1))


@pytest.mark.parametrize(("words", "sent"), [
    ((0x0000,), "000000 CC9C00"),
    ((0x0011,), "001100 FCDE00"),
    ((0xA000,), "A00000 710000"),
    ((0x6100, 0x1110), "610000 111000 638800"),
    ((0x6180, 0xFF8E), "618000 FF8E00 C18C00"),
])
def test_a_command_is_padded_and_followed_by_its_crc(words, sent):
    assert ads131m08.command_frame(*words) == bytes.fromhex(sent).ljust(30, b"\0")


def test_the_set_up_writes_clock_gains_and_mode():
    steps = ads131m08.set_up_steps(1024, [1, 2, 4, 8, 16, 32, 64, 128], crystal=False)
    written = [(step.frame[:5].hex(), step.answer) for step in steps if step.name.startswith("writing")]
    assert written == [("618000ff8e", 0x4180), ("6200003210", 0x4200), ("6280007654", 0x4280), ("6100001110", 0x4100)]


def test_a_frame_gives_volts_and_clipping():
    volts, clipped = decode(WORKED_FRAME)
    assert volts[0] == pytest.approx([0, 143.05e-9, -143.05e-9, 1.2, -1.2, 0.6, -0.6, 0.17067], rel=1e-4)
    assert np.flatnonzero(clipped[0]).tolist() == [3, 4]


def test_any_flipped_bit_and_a_stuck_line_spoil_the_frame():
    flipped = [(int.from_bytes(WORKED_FRAME) ^ 1 << bit).to_bytes(30) for bit in range(8, 240)]
    for frame in (*flipped, bytes(30), b"\xff" * 30):
        assert np.isnan(decode(frame)[0]).all()


def test_the_model_s_frames_decode_to_what_went_in():
    gains = [1, 2, 4, 8, 16, 32, 64, 128]
    volts = np.random.default_rng(1).uniform(-1.3, 1.3, (200, 8)) / gains
    decoded, clipped = ads131m08.decode(frames(volts, gains), gains)
    assert decoded * gains == pytest.approx(np.clip(volts * gains, -1.2, 1.2), abs=1.5e-7)
    assert (clipped == (np.abs(volts * gains) > 1.2)).all()


@pytest.mark.parametrize(("frequency_hz", "gain"), [(50, 0.99923), (60, 0.99889), (300, 0.97257), (2000, 0.25801)])
def test_the_filter_droops_as_a_sinc3(frequency_hz, gain):
    assert ads131m08.filter_gain(frequency_hz, 4000, 1024) == pytest.approx(gain, abs=1e-5)
