"""The frames that an ADS131M08 sends for given results, for rigs that have no chip."""

from __future__ import annotations

import binascii
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Floats
from caprelay.drivers.ads131m08 import FRAME_BYTES, TOP_CODE, UNITY_GAINS, volts_per_code

_STATUS = 0x81FF  # locked, 24-bit words, new data on every channel


def frames(volts: Floats, gains: Sequence[int] = UNITY_GAINS) -> NDArray[np.uint8]:
    """(n, 8) filtered volts at the pins become (n, 30) bytes: rounded, clipped and with their CRC."""
    codes = np.rint(volts / np.array([volts_per_code(gain) for gain in gains]))
    words = np.zeros((len(volts), FRAME_BYTES // 3), ">i4")
    words[:, 0], words[:, 1:-1] = _STATUS << 8, np.clip(codes, -TOP_CODE - 1, TOP_CODE)
    sent = np.array(words.view(np.uint8).reshape(*words.shape, 4)[:, :, 1:]).reshape(len(volts), FRAME_BYTES)
    crcs = np.array([binascii.crc_hqx(frame[:-3].tobytes(), 0xFFFF) for frame in sent], ">u2")
    sent[:, -3:-1] = crcs.view(np.uint8).reshape(-1, 2)
    return sent
