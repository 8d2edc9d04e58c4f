"""Starts a service with all that talks to it. What is not configured is not imported, to save a board's memory."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Protocol

from caprelay.common.errors import InputError
from caprelay.service.control import ControlServer
from caprelay.service.retrying import Retrying
from caprelay.service.service import Service
from caprelay.settings.file import Settings
from caprelay.settings.service import Dnp3Table, MqttTable, broker_address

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
    """Before the start, which then fails if GOOSE does."""
    if service.settings.tables.goose:
        from caprelay.service.assembly.station_bus import goose

        if link := goose(service.settings):
            service.companions.append(link)
            service.links["goose"] = link.health


def _start(stack: ExitStack, link: _Link) -> None:
    link.start()
    stack.callback(link.stop)


def _attach_goose(service: Service) -> None:
    from caprelay.service.assembly.station_bus import goose

    if link := goose(service.settings):
        service.attach(link)
        service.links["goose"] = link.health


def _start_mqtt(stack: ExitStack, service: Service, url: str | None) -> None:
    if broker := broker_for(service.settings, url):
        from caprelay.service.mqtt.publisher import Publisher

        _start(stack, Publisher(service, broker, _mqtt_options(service.settings)))


def _start_panel(stack: ExitStack, service: Service, address: str) -> None:
    from caprelay.service.panel.server import serve_panel

    log.info("the panel is at %s", stack.enter_context(serve_panel(service, address)))


def _start_dnp3(stack: ExitStack, service: Service, table: Dnp3Table) -> None:
    if find_spec("py1815") is None:
        service.links["dnp3"] = lambda: {"alarms": [f"dnp3: {_NO_DNP3}"]}
        return
    from caprelay.service.scada.dnp3.outstation import Outstation

    _start(stack, Outstation(service, table))


def _scada_links(service: Service) -> dict[str, Callable[[ExitStack], None]]:
    tables = service.settings.tables
    openers: dict[str, Callable[[ExitStack], None]] = {}
    if modbus := tables.modbus:
        from caprelay.service.scada.modbus.server import ModbusServer

        openers["modbus"] = lambda stack: _start(stack, ModbusServer(service, modbus))
    if dnp3 := tables.dnp3:
        openers["dnp3"] = lambda stack: _start_dnp3(stack, service, dnp3)
    if console := tables.console:
        from caprelay.service.console import Console

        openers["console"] = lambda stack: _start(stack, Console(service, console))
    return openers


def link_troubles(settings: Settings) -> list[str]:
    """What would keep a link or the station bus from starting on this computer."""
    checks: list[Callable[[], object]] = [lambda: broker_for(settings, None)]
    if settings.tables.panel.password_file or settings.tables.panel.cert_file:
        from caprelay.service.panel.guard import read_password, tls_context

        checks += [lambda: read_password(settings), lambda: tls_context(settings)]
    for name, table in (("goose", settings.tables.goose), ("sampled_values", settings.tables.sampled_values)):
        if table and table.interface:
            from caprelay.drivers.station_bus.link import check_interface

            checks.append(partial(check_interface, table.interface, f"[{name}]"))
    troubles = []
    for check in checks:
        try:
            check()
        except InputError as error:
            troubles.append(str(error))
    return troubles


def start_links(stack: ExitStack, service: Service, mqtt: str | None, http: str | None, *,
                live: bool = False) -> None:
    """Protection starts first, and `stack` stops it all. On `live` inputs a link that cannot start is an alarm;
    with a record it is an error."""
    def start(element: str, open_link: Callable[[ExitStack], None], on: ExitStack = stack) -> None:
        if live:
            _start(on, Retrying(service, element, open_link))
        else:
            open_link(on)

    if mqtt is not None:
        try:
            broker_address(mqtt)
        except ValueError as error:
            raise InputError(f"--mqtt: {error}") from None
    if not live:
        # A start that will be refused must not move contacts or reach the journal.
        broker_for(service.settings, mqtt)
        if http:
            from caprelay.service.panel.listener import bind

            bind(http).close()
    _start(stack, service)
    if live and service.settings.tables.goose:
        start("goose", lambda _: _attach_goose(service))
    _start(stack, Retrying(service, "maintenance socket", lambda own: _start(own, ControlServer(service))))
    start("mqtt", lambda own: _start_mqtt(own, service, mqtt), service.last_readers)
    for element, open_link in _scada_links(service).items():
        start(element, open_link)
    if http:
        start("panel", lambda own: _start_panel(own, service, http))
