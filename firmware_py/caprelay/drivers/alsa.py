"""PCM streams of a sound interface, through libasound. The compiled loop needs its handle, which no binding gives."""

from __future__ import annotations

import ctypes
import errno
import os
import re
from ctypes import byref, c_char_p, c_int, c_long, c_uint, c_ulong, c_void_p
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.drivers.host import read_system_file

_PLAYBACK, _CAPTURE, _NONBLOCK, _RW_INTERLEAVED = 0, 1, 1, 3
_BUFFER_S = 1.0
_MOST_CHANNELS = 128
_USUAL_HZ = (32_000, 44_100, 48_000, 88_200, 96_000, 176_400, 192_000)
_STALL_MS = 2000


class Format(NamedTuple):
    name: str
    n_bytes: int
    n_bits: int


_FORMATS = (Format("S32_LE", 4, 32), Format("S24_3LE", 3, 24), Format("S24_LE", 4, 24), Format("S16_LE", 2, 16))


class Xrun(Exception):
    """The interface ran out of frames to play, or of room for those that it records."""


@cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libasound.so.2")
    except OSError:
        raise InputError("a sound interface needs ALSA's library. Install it: sudo apt install alsa-utils") from None
    for function in (library.snd_pcm_readi, library.snd_pcm_writei):
        function.argtypes, function.restype = (c_void_p, c_void_p, c_ulong), c_long
    library.snd_pcm_avail.restype = c_long
    return library


def _cards() -> str:
    names = re.findall(r"^ *\d+ \[(\S+) *\]", read_system_file("/proc/asound/cards"), re.MULTILINE)
    return ", ".join(f"hw:{name}" for name in names) or "none"


class Stream:
    """One direction, at exactly that rate, with at least that many channels. Nothing is resampled or mixed."""

    def __init__(self, device: str, *, capture: bool, rate_hz: int, n_channels: int, period_s: float) -> None:
        self.device, self.rate_hz, self._kind = device, rate_hz, "inputs" if capture else "outputs"
        self._pcm = c_void_p()
        self._check(_library().snd_pcm_open(byref(self._pcm), c_char_p(device.encode()),
                                            _CAPTURE if capture else _PLAYBACK, _NONBLOCK))
        try:
            self._set_hardware(n_channels, period_s)
            self._start_only_when_told()
        except InputError:
            self.close()
            raise

    def _call(self, name: str, *arguments: object) -> int:
        return int(getattr(_library(), f"snd_pcm_{name}")(self._pcm, *arguments))

    def _check(self, result: int) -> int:
        if result >= 0:
            return result
        if -result in (errno.EPIPE, errno.ESTRPIPE):
            raise Xrun
        remedy = {errno.EBUSY: "Another program holds it. Stop that, or turn the device off in the desktop's sound "
                               "settings.",
                  errno.EACCES: "Join the group: sudo usermod -aG audio $USER, and log in again.",
                  }.get(-result, f"Check its cable and its name. This machine has: {_cards()}.")
        raise InputError(f"the {self._kind} of the sound interface {self.device}: {os.strerror(-result)}. {remedy}")

    def _set_hardware(self, n_channels: int, period_s: float) -> None:
        library = _library()
        choice = ctypes.create_string_buffer(library.snd_pcm_hw_params_sizeof())

        def allows(name: str, *arguments: object) -> bool:
            return self._call(f"hw_params_set_{name}", choice, *arguments) >= 0

        self._check(self._call("hw_params_any", choice))
        allows("rate_resample", 0)
        if not allows("rate", self.rate_hz, 0):
            rates = [str(hz) for hz in _USUAL_HZ if self._call("hw_params_test_rate", choice, hz, 0) >= 0]
            raise InputError(f"the sound interface {self.device} does not run at {self.rate_hz} Hz. "
                             + (f"Set sound_hz to one of its rates: {', '.join(rates)}." if rates else "Use another."))
        most, channels = c_uint(), c_uint(n_channels)
        library.snd_pcm_hw_params_get_channels_max(choice, byref(most))  # many have fewer at a high rate
        if not (allows("channels_min", byref(channels)) and allows("channels_first", byref(channels))
                and channels.value <= _MOST_CHANNELS):
            raise InputError(f"the sound interface {self.device} has {most.value} {self._kind} at {self.rate_hz} Hz, "
                             f"and {n_channels} are needed. Use fewer, or another interface.")
        found = next((each for each in _FORMATS
                      if allows("format", library.snd_pcm_format_value(each.name.encode()))), None)
        if found is None or not allows("access", _RW_INTERLEAVED):
            raise InputError(f"the sound interface {self.device} has no usual sample format. "
                             "Name it with plughw: instead of hw:.")
        period, buffer = c_ulong(round(period_s * self.rate_hz)), c_ulong(round(_BUFFER_S * self.rate_hz))
        allows("period_size_near", byref(period), byref(c_int()))
        allows("buffer_size_near", byref(buffer))
        self._check(self._call("hw_params", choice))
        self.format, self.n_channels = found, channels.value
        self.period_frames, self.buffer_frames = period.value, buffer.value

    def _start_only_when_told(self) -> None:
        choice = ctypes.create_string_buffer(_library().snd_pcm_sw_params_sizeof())
        self._check(self._call("sw_params_current", choice))
        self._check(self._call("sw_params_set_start_threshold", choice, c_ulong(2 * self.buffer_frames)))
        self._check(self._call("sw_params", choice))

    @property
    def handle(self) -> int:
        return self._pcm.value or 0

    def address(self, function: str) -> int:
        """Of snd_pcm_FUNCTION, for compiled code."""
        return ctypes.cast(getattr(_library(), f"snd_pcm_{function}"), c_void_p).value or 0

    def start(self) -> None:
        self._check(self._call("start"))

    def prepare(self) -> None:
        """After an xrun, before the stream is filled and started again."""
        self._check(self._call("prepare"))

    def available(self) -> int:
        """Frames that can be moved without waiting."""
        return self._check(self._call("avail"))

    def _move(self, function: str, frames: NDArray[np.uint8]) -> None:
        while len(frames):
            result = self._call(function, frames.ctypes.data, len(frames))
            if result not in (0, -errno.EAGAIN, -errno.EINTR):
                frames = frames[self._check(result) :]
            elif (ready := self._call("wait", _STALL_MS)) != -errno.EINTR:
                self._check(ready or -errno.ETIMEDOUT)

    def write(self, levels: Floats) -> None:
        """Shares of full scale, for the first channels. It waits for room."""
        top = 2.0 ** (self.format.n_bits - 1)
        words = np.zeros((len(levels), self.n_channels, 1), "<i4")
        words[:, : levels.shape[1], 0] = np.clip(np.rint(levels * top), -top, top - 1)
        self._move("writei", np.ascontiguousarray(words.view(np.uint8)[:, :, : self.format.n_bytes]))

    def read(self, n_frames: int) -> Floats:
        """Shares of full scale. It waits for them."""
        data = np.empty((n_frames, self.n_channels, self.format.n_bytes), np.uint8)
        self._move("readi", data)
        words, n_used = np.zeros((n_frames, self.n_channels, 4), np.uint8), self.format.n_bits // 8
        words[:, :, 4 - n_used :] = data[:, :, :n_used]
        return np.asarray(words.view("<i4")[:, :, 0] / 2.0**31)

    def close(self) -> None:
        if self._pcm:
            self._call("close")
            self._pcm = c_void_p()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
