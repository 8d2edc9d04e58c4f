"""One relay's points as the rows of a table, for those who set up a master."""

from __future__ import annotations

from typing import Any

from caprelay.service.scada import points
from caprelay.service.scada.point_list import EVENT_INDEX, EVENT_REGISTER, ZONE_STRIDE, PointList
from caprelay.service.scada.points import Kind, Point

COLUMNS = ("zone", "name", "type", "modbus_register", "modbus_bit", "dnp3_type", "dnp3_index", "mqtt", "meaning")


def meaning(point: Point) -> str:
    codes = ", ".join(f"{code} {word or 'none'}" for code, word in enumerate(point.words))
    return f"{point.meaning}: {codes}" if codes else point.meaning


def _row(zone: str | None, name: str, kind: Kind, register: int | None, bit: int, index: int | None, mqtt: str,
         text: str) -> dict[str, Any]:
    is_bit = kind is Kind.BIT
    values = (zone, name, str(kind), register, bit if is_bit and register is not None else None,
              None if index is None else "BI" if is_bit else "AI", index, mqtt or None, text)
    return dict(zip(COLUMNS, values, strict=True))


def point_rows(point_list: PointList) -> list[dict[str, Any]]:
    rows = [_row(each.zone, each.name, each.point.kind, each.register, each.bit, each.index,
                 ".".join(map(str, each.mqtt)), meaning(each.point)) for each in point_list.placed if each.exists]
    rows += [_row(None, f"event {point.name}", point.kind, EVENT_REGISTER + (point.register or 0), 0,
                  None if point.index is None else EVENT_INDEX + point.index, "", meaning(point))
             for point in points.EVENT]
    zones = [(None, 0), *point_list.zone_numbers.items()]
    return rows + [_row(zone, f"pulse {kind}", Kind.BIT, None, 0, ZONE_STRIDE * number + index, "",
                        f"Goes on and off at each {kind} event")
                   for zone, number in zones for kind, index in points.PULSES.items()]
