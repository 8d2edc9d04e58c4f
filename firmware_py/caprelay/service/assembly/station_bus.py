"""The live station bus, as the settings ask for it."""

from __future__ import annotations

import socket
from typing import TYPE_CHECKING

from caprelay.drivers.station_bus.goose import Goose
from caprelay.drivers.station_bus.link import ETHERTYPE_SV, open_link
from caprelay.drivers.station_bus.loop import SampledValuesLoop
from caprelay.service.clock import Clock

if TYPE_CHECKING:
    from caprelay.drivers.contact_driver import ContactDriver
    from caprelay.settings.file import Settings


def sampled_values_loop(settings: Settings, contacts: ContactDriver | None = None) -> SampledValuesLoop | None:
    """None unless `[sampled_values]` names an interface. The socket is opened by `start`."""
    table = settings.tables.sampled_values
    if table is None or (interface := table.interface) is None:
        return None
    return SampledValuesLoop(lambda: open_link(interface, ETHERTYPE_SV, f"{settings.origin}: [sampled_values]"),
                             table, settings.channel_ids(), settings.frequency_hz, settings.origin, contacts)


def goose(settings: Settings) -> Goose | None:
    """None unless `[goose]` names an interface. The socket is opened by `start`."""
    table = settings.tables.goose
    if table is None or (interface := table.interface) is None:
        return None

    def open_socket(ethertype: int) -> tuple[socket.socket, bytes]:
        link = open_link(interface, ethertype, f"{settings.origin}: [goose]")
        return link, link.getsockname()[4]

    is_armed = settings.tables.board is not None and settings.tables.board.armed
    clock = Clock()
    return Goose(open_socket, table, lambda name: not is_armed and settings.tables.operates_plant(name),
                 lambda: clock.now().synchronised)
