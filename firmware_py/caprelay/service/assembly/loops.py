"""Chooses what feeds the running relay. Drivers and record readers are imported only when they are used."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from caprelay.common.errors import InputError
from caprelay.common.samples import Loop
from caprelay.relay.relay import Relay
from caprelay.service.paced import PacedLoop
from caprelay.settings.file import Settings

if TYPE_CHECKING:
    from caprelay.drivers.contact_driver import ContactDriver

log = logging.getLogger(__name__)


def _driver(stack: ExitStack, settings: Settings, names: tuple[str, ...]) -> ContactDriver | None:
    from caprelay.service.assembly.board import board_contacts

    return stack.enter_context(board_contacts(settings, names))


def record_loop(stack: ExitStack, settings: Settings, path: Path, encoding: str | None, speed: float,
                drive: bool) -> Loop:
    """Its contacts show in the log, and reach the board only with `drive`."""
    from caprelay.relay.sources import open_for_relay

    source = open_for_relay(settings, path, encoding=encoding)
    names = Relay(settings, source.layout).contact_names

    def show(time_s: float, bits: int) -> None:
        operated = [name for bit, name in enumerate(names) if bits >> bit & 1]
        log.info("contacts at %.4f s: %s", time_s, ", ".join(operated) or "all released")

    return PacedLoop(source, speed, show, _driver(stack, settings, names) if drive else None)


def live_loop(stack: ExitStack, settings: Settings) -> Loop:
    board = settings.tables.board
    if settings.tables.sampled_values:
        from caprelay.service.assembly.station_bus import sampled_values_loop

        if undriven := sampled_values_loop(settings):
            if board and board.analog:
                raise InputError(f"{settings.origin}: has both [board.analog] and a [sampled_values] interface. "
                                 "A relay has one source of samples: remove one.")
            driver = _driver(stack, settings, Relay(settings, undriven.layout).contact_names)
            return sampled_values_loop(settings, driver) or undriven
    if board is None:
        raise InputError(f"{settings.origin}: names no live inputs. Give --source RECORD, or add [board.analog] "
                         "or a [sampled_values] interface.")
    from caprelay.service.assembly.board import board_loop

    return board_loop(settings)
