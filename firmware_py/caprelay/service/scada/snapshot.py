"""The running relay's points at one moment."""

from __future__ import annotations

from typing import NamedTuple

from caprelay.service.scada.point_list import PointList, Reading, Status
from caprelay.service.service import Service


class Snapshot(NamedTuple):
    status: Status
    point_list: PointList
    readings: list[Reading]


def take_snapshot(service: Service, previous: Snapshot | None = None) -> Snapshot:
    """The point list of `previous` is used again unless the settings have been reloaded."""
    while True:
        settings, status = service.settings, service.status()
        if settings is service.settings:
            break
    is_current = previous is not None and previous.point_list.settings is settings
    point_list = previous.point_list if previous and is_current else PointList(settings, status)
    return Snapshot(status, point_list, point_list.read(status))
