"""Answers a request (Modbus Application Protocol V1.1b3, sections 6 and 7). It knows nothing of the line."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from enum import IntEnum


class Function(IntEnum):
    READ_COILS = 1
    READ_DISCRETE_INPUTS = 2
    READ_HOLDING_REGISTERS = 3
    READ_INPUT_REGISTERS = 4
    REPORT_SERVER_ID = 17
    ENCAPSULATED = 43


class _Exception(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3


EXCEPTION_BIT = 0x80
REQUEST_BYTES: dict[int, int] = {
    Function.READ_COILS: 5, Function.READ_DISCRETE_INPUTS: 5, Function.READ_HOLDING_REGISTERS: 5,
    Function.READ_INPUT_REGISTERS: 5, Function.REPORT_SERVER_ID: 1, Function.ENCAPSULATED: 4,
}
_MOST_BITS, _MOST_REGISTERS = 2000, 125
_DEVICE_IDENTIFICATION = 14
_BASIC, _ONE_OBJECT = 1, 4
_LAST_BASIC_OBJECT = 2
_CONFORMITY = 0x82  # regular identification, as a stream or one object at a time
_RUNNING = 0xFF
_MOST_NAME_BYTES = 128  # so that all objects fit in one answer


class Device:
    """`image` gives every register, high byte first."""

    def __init__(self, image: Callable[[], bytes], version: str, name: str) -> None:
        self._image = image
        short_name = name.encode()[:_MOST_NAME_BYTES].decode(errors="ignore")
        # VendorName, ProductCode, MajorMinorRevision, ProductName and UserApplicationName
        texts = {0: "caprelay", 1: "caprelay", 2: version, 4: "Capacitor bank relay", 6: short_name}
        self._objects = {number: text.encode() for number, text in texts.items()}

    def answer(self, request: bytes) -> bytes:
        function, result = request[0], self._result(request)
        if isinstance(result, _Exception):
            return bytes([function | EXCEPTION_BIT, result])
        return bytes([function]) + result

    def _result(self, request: bytes) -> bytes | _Exception:
        function = request[0]
        if function not in REQUEST_BYTES or (
                function == Function.ENCAPSULATED and request[1:2] != bytes([_DEVICE_IDENTIFICATION])):
            return _Exception.ILLEGAL_FUNCTION
        if len(request) != REQUEST_BYTES[function]:
            return _Exception.ILLEGAL_VALUE
        if function == Function.ENCAPSULATED:
            return self._identification(request[2], request[3])
        if function == Function.REPORT_SERVER_ID:
            return _counted(bytes([0, _RUNNING]) + b" ".join(self._objects[number] for number in (1, 2, 6)))
        address, count = struct.unpack(">HH", request[1:])
        is_bits = function in (Function.READ_COILS, Function.READ_DISCRETE_INPUTS)
        if not 1 <= count <= (_MOST_BITS if is_bits else _MOST_REGISTERS):
            return _Exception.ILLEGAL_VALUE
        if address + count > 1 << 16:
            return _Exception.ILLEGAL_ADDRESS
        image = self._image()
        return _counted(_bits(image, address, count) if is_bits else image[2 * address : 2 * (address + count)])

    def _identification(self, access: int, first: int) -> bytes | _Exception:
        if not _BASIC <= access <= _ONE_OBJECT:
            return _Exception.ILLEGAL_VALUE
        numbers: Sequence[int] = [each for each in self._objects if access != _BASIC or each <= _LAST_BASIC_OBJECT]
        if access == _ONE_OBJECT:
            if first not in numbers:
                return _Exception.ILLEGAL_ADDRESS
            numbers = [first]
        elif first in numbers:
            numbers = numbers[numbers.index(first):]
        return bytes([_DEVICE_IDENTIFICATION, access, _CONFORMITY, 0, 0, len(numbers)]) + b"".join(
            bytes([number]) + _counted(self._objects[number]) for number in numbers)


def _counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def _bits(image: bytes, address: int, count: int) -> bytes:
    """Bit b of register r has the address 16 r + b."""
    first, last = address // 16, (address + count - 1) // 16
    words = struct.unpack_from(f">{last - first + 1}H", image, 2 * first)
    bits = int.from_bytes(struct.pack(f"<{len(words)}H", *words), "little") >> address % 16
    return (bits & (1 << count) - 1).to_bytes((count + 7) // 8, "little")
