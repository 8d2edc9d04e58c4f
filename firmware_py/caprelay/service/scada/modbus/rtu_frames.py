"""Finds the requests for one unit among all that is said on a shared line (Modbus over Serial Line V1.02, 2.5).

A frame ends where the line falls silent. But a USB adapter passes bytes on in bursts of its own, so a silence may
also show within a frame, and one between two frames may not show at all. The CRC decides.
"""

from __future__ import annotations

from collections import deque

from caprelay.service.scada.modbus.functions import EXCEPTION_BIT, REQUEST_BYTES

_LONGEST_FRAME_BYTES = 256
_ENVELOPE_BYTES = 3  # the address and the CRC
_MOST_PIECES = 32
_LEAST_SILENCE_S = 0.00175
_CHARACTER_BITS = 11
_HELD_S, _HELD_CHARACTERS = 0.03, 16  # by a USB adapter's usual latency timer, and by a UART's buffer


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def _crc(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def _is_frame(data: bytes) -> bool:
    return _ENVELOPE_BYTES < len(data) <= _LONGEST_FRAME_BYTES and _crc(data) == 0


def silence_s(baud: int) -> float:
    return max(3.5 * _CHARACTER_BITS / baud, _LEAST_SILENCE_S)


def sure_silence_s(baud: int) -> float:
    """Longer than the pause between two bursts of one frame."""
    return _HELD_S + _HELD_CHARACTERS * _CHARACTER_BITS / baud


class Framer:
    """`is_doubtful` says that the last request came after bytes that made no frame, so it may be within one."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._pieces: deque[bytes] = deque(maxlen=_MOST_PIECES)  # heard since the last whole frame, between silences
        self._burst = self._sent = b""
        self.is_doubtful = False

    def hear(self, data: bytes) -> None:
        self._burst = (self._burst + data)[-2 * _LONGEST_FRAME_BYTES:]

    def forget(self) -> None:
        """The line has been silent for longer than any adapter holds bytes back."""
        self._pieces.clear()

    def request(self) -> bytes | None:
        """Call at each silence. Gives the request that has just ended, if it is for this unit."""
        self._pieces.append(self._burst)
        self._burst = b""
        frame = self._last_frame()
        if frame is None:
            return None
        self.is_doubtful = sum(map(len, self._pieces)) - len(frame) >= _ENVELOPE_BYTES
        request = self._request_in(frame)
        if not (request and self.is_doubtful):
            self._pieces.clear()
        return request

    def _request_in(self, frame: bytes) -> bytes | None:
        if self.is_doubtful and frame[1] not in REQUEST_BYTES:
            return None  # of any length, so chance alone would bring one now and then
        is_echo, self._sent = self._sent and frame.startswith(self._sent), b""
        if is_echo or frame[0] != self._address or frame[1] & EXCEPTION_BIT:
            return None
        # A driver that lets go of the line may add a zero, which leaves the CRC right.
        length = REQUEST_BYTES.get(frame[1], len(frame) - _ENVELOPE_BYTES) + _ENVELOPE_BYTES
        is_request = len(frame) >= length and not any(frame[length:]) and _is_frame(frame[:length])
        return frame[1 : length - 2] if is_request else None

    def _last_frame(self) -> bytes | None:
        heard = b"".join(self._pieces)
        start = 0
        for piece in self._pieces:
            if self._is_unfinished(heard[start:]):
                return None
            if _is_frame(heard[start:]):
                return heard[start:]
            start += len(piece)
        # No silence showed before it, so only a read for this unit, of just its length, is believed.
        for function, length in REQUEST_BYTES.items():
            tail = heard[-length - _ENVELOPE_BYTES:]
            if tail.startswith(bytes([self._address, function])) and _is_frame(tail):
                return tail
        return None

    def _is_unfinished(self, data: bytes) -> bool:
        """A part of a request may have a right CRC of its own, as when only a last zero is still to come."""
        return (len(data) > 1 and data[0] == self._address and data != self._sent
                and len(data) < REQUEST_BYTES.get(data[1], 0) + _ENVELOPE_BYTES)

    def frame(self, answer: bytes) -> bytes:
        """The bytes to send. They are remembered, since some adapters hear what they send."""
        self._pieces.clear()
        data = bytes([self._address]) + answer
        self._sent = data + _crc(data).to_bytes(2, "little")
        return self._sent
