"""`caprelay doctor`: is this board fit to run the relay?"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import click

from caprelay.cli._options import bank_argument, echo_json, json_option, seconds_option
from caprelay.common.errors import InputError
from caprelay.drivers.board import Board
from caprelay.drivers.checks import Finding, advice, check_acquisition, check_devices, check_system, refusal
from caprelay.service.assembly.board import (
    board_loop,
    board_table,
    input_loop,
    loop_cpu,
    needed_board,
)
from caprelay.settings.file import Settings, load_settings

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}


def _check_contacts(settings: Settings, board: Board) -> Finding:
    table = board_table(settings)
    try:
        board.outputs([*table.contacts.values(), "heartbeat"]).release()
    except InputError as error:
        return refusal("contacts", error)
    plant = ", ".join(filter(settings.tables.operates_plant, table.contacts))
    state = f"; {plant} {'ARMED' if table.armed else 'disarmed'}" if plant else ""
    return Finding("contacts", "ok", f"{len(table.contacts)} wired{state}")


def _findings(settings: Settings, seconds: float) -> Iterator[Finding]:
    try:
        board = needed_board(settings)
        if board:
            yield from check_system(board, loop_cpu(settings, board))
        # A relay on sampled values has contacts, but no ADC.
        adc = board_loop(settings).adc if board_table(settings).analog else None
    except InputError as error:
        yield refusal("settings", error)
        return
    if board:
        devices = list(check_devices(board, adc.n_chips if adc else 0))
        yield from devices
        if any(finding.result == "failed" for finding in devices):
            return
        yield _check_contacts(settings, board)
    if adc:
        nominal = [wire.id for wire in adc.inputs if wire.correction is None]
        yield advice("calibration", not nominal, f"none for {', '.join(nominal)}" if nominal else "every input",
                     "Run `caprelay calibrate`.")
        yield from check_acquisition(input_loop(settings, board), seconds)


@click.command("doctor")
@bank_argument
@seconds_option(3.0, "How long to measure latency and loss.")
@json_option
def command(bank: Path, seconds: float, as_json: bool) -> None:
    """Check the board: devices, permissions, kernel, ADC, latency and loss.

    No contact operates. The relay must be stopped. Exit status 1 means that a check failed; a warning
    leaves it 0.
    """
    settings = load_settings(bank)
    board_table(settings)
    findings = []
    for finding in _findings(settings, seconds):
        findings.append(finding)
        if not as_json:
            click.echo(f"{click.style(f'{finding.result:<8}', _COLOURS[finding.result])} {finding.check:<12} "
                       f"{finding.found}" + (f"\n{'':22}{finding.remedy}" if finding.remedy else ""))
    fit = all(finding.result != "failed" for finding in findings)
    if as_json:
        echo_json({"ok": fit, "checks": [finding.as_dict() for finding in findings]})
    raise click.exceptions.Exit(0 if fit else 1)
