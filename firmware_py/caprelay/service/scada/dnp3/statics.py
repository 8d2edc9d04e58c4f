"""The present values, as a master's reads select them (IEEE 1815-2012, 4.2.2.7 and annex A)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from py1815 import objects
from py1815.application import ObjectHeader, QualifierCode, object_header
from py1815.objects import AnalogPoint, AnalogQuality, AnalogVariation, BinaryPoint, BinaryQuality, BinaryVariation
from py1815.session import ParameterError, UnknownObject

from caprelay.service.scada import points
from caprelay.service.scada.point_list import EVENT_INDEX, ZONE_STRIDE
from caprelay.service.scada.points import Kind
from caprelay.service.scada.snapshot import Snapshot

_RUN_POINTS = 40  # of 5 bytes, so that a run fits the smallest fragment that a master may ask for
_MOST_READS = 2  # of every point in one request, which bounds the size of its answer
_VARIATIONS = {objects.GROUP_BINARY_INPUT: {0, *BinaryVariation}, objects.GROUP_ANALOG_INPUT: {0, *AnalogVariation}}


class Statics:
    """A read provider for py1815. `floats` holds the indices of the analog inputs that have fractions."""

    def __init__(self) -> None:
        self.binaries: dict[int, BinaryPoint] = {}
        self.analogs: dict[int, AnalogPoint] = {}
        self.newest_event = {EVENT_INDEX + point.index: AnalogPoint(0) for point in points.EVENT
                             if point.index is not None}
        self._floats: set[int] = set()

    def update(self, snapshot: Snapshot) -> None:
        # What was measured before the samples stopped keeps its value, but is no longer online.
        is_live = snapshot.status["service"]["state"] == "running"
        zones = (0, *snapshot.point_list.zone_numbers.values())
        self.binaries = {ZONE_STRIDE * zone + index: BinaryPoint(False)
                         for zone in zones for index in points.PULSES.values()}
        self.analogs, self._floats = {}, set()
        for reading in snapshot.readings:
            placed, number = reading.placed, reading.number
            if placed.index is None or not placed.exists:
                continue
            if placed.point.kind is Kind.BIT:
                self.binaries[placed.index] = BinaryPoint(bool(number))
            elif placed.point.kind is Kind.FLOAT:
                self._floats.add(placed.index)
                self.analogs[placed.index] = AnalogPoint(math.nan if number is None else number,
                                                         AnalogQuality.ONLINE if is_live else AnalogQuality.COMM_LOST)
            else:
                self.analogs[placed.index] = AnalogPoint(number or 0)

    def read(self, headers: Sequence[ObjectHeader]) -> bytes:
        return b"".join(self.read_blocks(headers))

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        analogs = self.analogs | self.newest_event
        present = {objects.GROUP_BINARY_INPUT: sorted(self.binaries), objects.GROUP_ANALOG_INPUT: sorted(analogs)}
        room = _MOST_READS * (len(self.binaries) + len(analogs))
        blocks: list[bytes] = []
        for header in headers:
            if header.event_class == 0:
                wanted = [(group, 0, indices) for group, indices in present.items()]
            elif header.variation in _VARIATIONS.get(header.group, ()):
                wanted = [(header.group, header.variation, _selected(header, present[header.group]))]
            else:
                raise UnknownObject(f"group {header.group}, variation {header.variation}")
            for group, variation, indices in wanted:
                if (room := room - len(indices)) < 0:
                    raise ParameterError("the same points are asked for again and again")
                blocks += (self._binary_blocks(indices, variation) if group == objects.GROUP_BINARY_INPUT
                           else self._analog_blocks(analogs, indices, variation))
        return blocks

    def _binary_blocks(self, indices: list[int], variation: int) -> Iterator[bytes]:
        for run in _runs(indices):
            states = [self.binaries[index] for index in run]
            if variation == BinaryVariation.PACKED and all(each.flags == BinaryQuality.ONLINE for each in states):
                bits = sum(each.state << place for place, each in enumerate(states))
                yield (object_header(objects.GROUP_BINARY_INPUT, variation, start=run[0], stop=run[-1])
                       + bits.to_bytes((len(run) + 7) // 8, "little"))
            else:
                yield objects.binary_range(run[0], states)

    def _analog_blocks(self, analogs: dict[int, AnalogPoint], indices: list[int], variation: int) -> Iterator[bytes]:
        def form(index: int) -> AnalogVariation:
            if not variation:
                return AnalogVariation.FLOAT32_WITH_FLAG if index in self._floats else AnalogVariation.INT32_WITH_FLAG
            # A variation without flags says that all is well, so a point that is not gets the one with flags.
            flagged = {AnalogVariation.INT32: AnalogVariation.INT32_WITH_FLAG,
                       AnalogVariation.INT16: AnalogVariation.INT16_WITH_FLAG}.get(AnalogVariation(variation))
            if flagged and objects.encode_analog(analogs[index], flagged)[0] != AnalogQuality.ONLINE:
                return flagged
            return AnalogVariation(variation)

        for chosen, alike in itertools.groupby(indices, form):
            for run in _runs(list(alike)):
                yield objects.analog_range(run[0], [analogs[index] for index in run], variation=chosen)


def _selected(header: ObjectHeader, present: list[int]) -> list[int]:
    """A range may span indices that this relay does not have."""
    if header.qualifier is QualifierCode.ALL_OBJECTS:
        return present
    if header.indices is not None:
        found = sorted(set(header.indices).intersection(present))
    elif header.start is not None and header.stop is not None:
        found = [index for index in present if header.start <= index <= header.stop]
    else:
        found = [index for index in present if index < (header.count or 0)]
    if not found:
        raise ParameterError("there is no such point")
    return found


def _runs(indices: list[int]) -> Iterator[list[int]]:
    for _, pairs in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [index for _, index in pairs]
        yield from (run[start : start + _RUN_POINTS] for start in range(0, len(run), _RUN_POINTS))
