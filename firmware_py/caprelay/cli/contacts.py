"""`caprelay contacts`: operate each contact in turn, to prove the wiring."""

from __future__ import annotations

import logging
import math
import signal
from pathlib import Path

import click

from caprelay.cli._options import bank_argument, echo_json, json_option, seconds_option
from caprelay.common.errors import InputError
from caprelay.drivers.contact_driver import ContactDriver
from caprelay.drivers.contacts import Contact, open_contacts
from caprelay.service.assembly.board import board_table, settings_board
from caprelay.settings.file import Settings, load_settings
from caprelay.settings.outputs import contact_name

log = logging.getLogger(__name__)

_SLICE_S = 0.05  # Python takes Ctrl-C only between two calls
_PAUSE_S = 0.25  # lets the heartbeat power the coils, and parts one contact from the next


def _chosen(settings: Settings, given: tuple[str, ...], operate_plant: bool) -> list[str]:
    wired, is_plant = board_table(settings).contacts, settings.tables.operates_plant
    if not given:
        if passed := list(filter(is_plant, wired)):
            log.info("left out, since they operate plant: %s. Name them to test them.", ", ".join(passed))
        return [name for name in wired if not is_plant(name)]
    for name in map(contact_name, given):
        if name not in wired:
            raise InputError(f"{settings.origin}: [board.contacts] has no {name}. "
                             f"It has: {', '.join(wired) or 'nothing'}.")
        if is_plant(name) and not operate_plant:
            raise InputError(f"{name} operates plant, armed or not. Isolate its circuit, then add --operate-plant.")
    return list(map(contact_name, given))


def _hold(driver: ContactDriver, contacts: int, duration_s: float) -> None:
    n_slices = math.ceil(duration_s / _SLICE_S)
    for _ in range(n_slices):
        driver.hold(contacts, duration_s / n_slices)
    if driver.errors:
        log.error("the GPIO lines cannot be written. `caprelay doctor` checks them.")
        raise click.exceptions.Exit(1)


@click.command("contacts")
@bank_argument
@click.argument("names", nargs=-1)
@seconds_option(1.0, "How long each contact stays operated.")
@click.option("--operate-plant", is_flag=True, help="Allow a named trip or close inhibit. It will really operate.")
@json_option
def command(bank: Path, names: tuple[str, ...], seconds: float, operate_plant: bool, as_json: bool) -> None:
    """Operate the board's contacts one at a time, to prove their wiring.

    Without NAMES it takes the alarm and the lamps. The healthy contact is closed throughout. The relay
    must be stopped.
    """
    settings = load_settings(bank)
    board, pins = settings_board(settings), board_table(settings).contacts
    chosen = _chosen(settings, names, operate_plant)
    contacts = {name: Contact(name, pin, bit) for bit, (name, pin) in enumerate(pins.items())}

    def announce(name: str, pin: str) -> None:
        if as_json:
            echo_json({"contact": name, "pin": board.profile.pin_name(pin)})
        else:
            click.echo(f"{name} ({board.profile.pin_name(pin)}) is operated")

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with open_contacts(board, list(contacts.values())) as driver:
        announce("healthy", "heartbeat")
        _hold(driver, 0, max(seconds, _PAUSE_S))
        for name in chosen:
            announce(name, contacts[name].pin)
            _hold(driver, 1 << contacts[name].bit, seconds)
            _hold(driver, 0, _PAUSE_S)
    log.info("all contacts are released.")
