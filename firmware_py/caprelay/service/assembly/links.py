"""Starts a service with all that talks to it. What is not configured is not imported, to save a board's memory."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from importlib.util import find_spec
from typing import TYPE_CHECKING, Protocol

from caprelay.service.control import ControlServer
from caprelay.service.service import Service
from caprelay.settings.file import Settings
from caprelay.settings.service import MqttTable

if TYPE_CHECKING:
    from caprelay.service.mqtt.broker import Broker

_NO_DNP3 = "[dnp3] needs the py1815 package. Install caprelay with its dnp3 extra, and restart the relay."

log = logging.getLogger(__name__)


class _Link(Protocol):
    def start(self) -> None: ...

    def stop(self) -> None: ...


def _mqtt_options(settings: Settings) -> MqttTable:
    return settings.tables.mqtt or MqttTable.model_validate({})


def broker_for(settings: Settings, url: str | None) -> Broker | None:
    if url is None and settings.tables.mqtt is None:
        return None
    from caprelay.service.mqtt.broker import find_broker

    return find_broker(_mqtt_options(settings), settings.folder, url)


def add_goose(service: Service) -> None:
    if service.settings.tables.goose:
        from caprelay.service.assembly.station_bus import goose

        if link := goose(service.settings):
            service.companions.append(link)
            service.links["goose"] = link.health


def start_links(stack: ExitStack, service: Service, broker: Broker | None, http: str | None) -> None:
    """Protection starts first. `stack` stops it all."""
    tables = service.settings.tables

    def start(link: _Link) -> None:
        link.start()
        stack.callback(link.stop)

    if http:
        from caprelay.service.panel.listener import bind

        bind(http).close()  # a start that will be refused must not move contacts or reach the journal
    # The publisher stops after the service, so that the last events still go out.
    publishing = stack.enter_context(ExitStack())
    start(service)
    start(ControlServer(service))
    if broker:
        from caprelay.service.mqtt.publisher import Publisher

        publisher = Publisher(service, broker, _mqtt_options(service.settings))
        publisher.start()
        publishing.callback(publisher.stop)
    if tables.modbus:
        from caprelay.service.scada.modbus.server import ModbusServer

        start(ModbusServer(service, tables.modbus))
    if tables.dnp3 and find_spec("py1815") is None:
        service.links["dnp3"] = lambda: {"alarms": [f"dnp3: {_NO_DNP3}"]}
    elif tables.dnp3:
        from caprelay.service.scada.dnp3.outstation import Outstation

        start(Outstation(service, tables.dnp3))
    if tables.console:
        from caprelay.service.console import Console

        start(Console(service, tables.console))
    if http:
        from caprelay.service.panel.server import serve_panel

        log.info("the panel is at %s", stack.enter_context(serve_panel(service, http)))
