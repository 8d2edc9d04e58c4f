"""Turns the [board] tables into drivers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.common.samples import Block
from caprelay.drivers.adc import Adc, AnalogInput
from caprelay.drivers.adc_loop import AdcLoop
from caprelay.drivers.board import Board, open_board
from caprelay.drivers.calibration import read_calibration
from caprelay.drivers.contact_driver import ContactDriver
from caprelay.drivers.contacts import Contact, StatusInput, open_contacts
from caprelay.drivers.front_ends import front_end
from caprelay.drivers.profile import OWN_TERMINALS
from caprelay.drivers.spi_loop import SpiLoop
from caprelay.relay.relay import Relay
from caprelay.settings.board import BoardTable
from caprelay.settings.file import Settings

SOUND_RATE_HZ = 4000


def no_samples(loop: AdcLoop) -> str:
    return f"most samples were lost, because {loop.last_cause()}."


@contextmanager
def _within(settings: Settings, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{settings.origin}: {place} {error}") from None


def board_table(settings: Settings) -> BoardTable:
    if settings.tables.board is None:
        raise InputError(f"{settings.origin}: has no [board] table, so there are no inputs to read. "
                         "Add [board.analog], as in docs/board.md.")
    return settings.tables.board


def settings_board(settings: Settings) -> Board:
    """The board, once the pins that the settings name are known to exist, to be free and to be safe."""
    table = board_table(settings)
    with _within(settings, "[board]"):
        board = open_board(table.profile, settings.folder)
    profile = board.profile
    users = {profile.pin_name(name): f"the {name} line" for name in OWN_TERMINALS}
    wanted = [("status", name, wire.pin) for name, wire in table.status.items()]
    wanted += [("contacts", name, pin) for name, pin in table.contacts.items()]
    for kind, name, given in wanted:
        with _within(settings, f"[board.{kind}] {name}:"):
            pin = profile.pin_name(given)
            if pin in users:
                raise InputError(f"{pin} is already used for {users[pin]}. Choose another pin.")
            if kind == "contacts" and settings.tables.operates_plant(name) and profile.pins[pin].idle == "high":
                raise InputError(f"{pin} is high while the board boots, which would operate the contact. "
                                 "Use an `out` terminal.")
        users[pin] = name
    return board


def needed_board(settings: Settings) -> Board | None:
    """None for a sound interface alone, which any machine can have."""
    table = board_table(settings)
    return None if table.adc == "sound" and not (table.status or table.contacts) else settings_board(settings)


def calibration_path(settings: Settings) -> Path:
    return settings.folder / (board_table(settings).calibration or "calibration.toml")


def settings_adc(settings: Settings, board: Board | None) -> Adc:
    """The ADC with its nominal scaling."""
    table = board_table(settings)
    if not table.analog:
        raise InputError(f"{settings.origin}: [board.analog] is missing, so there are no inputs to read. "
                         'Add a line for each channel, such as VA = { input = 1, front_end = "vt", ratio = 2000 }.')
    inputs = tuple(AnalogInput(name, wire.input, wire.front_end,
                               wire.gain or front_end(wire.front_end).gain.get(table.adc, 1), wire.ratio)
                   for name, wire in table.analog.items())
    rate_hz = table.rate_hz or (board.profile.rate_hz if board else SOUND_RATE_HZ)
    with _within(settings, "[board]"):
        return Adc(table.adc, inputs, settings.frequency_hz, rate_hz, table.spi_hz, table.clock_hz, table.crystal,
                   table.full_scale_v or table.range_v, table.filter_hz, table.device or "", table.sound_hz,
                   table.coupling_hz)


def _calibrated(settings: Settings, adc: Adc) -> Adc:
    path = calibration_path(settings)
    if board_table(settings).calibration is None and not path.exists():
        return adc
    corrections, inputs = read_calibration(path), []
    for wire in adc.inputs:
        correction = corrections.get(wire.number)
        if correction and (changes := correction.changes(adc, wire)):
            raise InputError(f"{path}: input {wire.number} ({wire.id}) was calibrated with {changes[0]}, "
                             "which has changed. Calibrate it again, or delete its entry.")
        inputs.append(replace(wire, correction=correction.phasor) if correction else wire)
    return replace(adc, inputs=tuple(inputs))


def wired_contacts(settings: Settings, names: Sequence[str]) -> list[Contact]:
    table, contacts = board_table(settings), []
    for name, pin in table.contacts.items():
        if name not in names:
            raise InputError(f"{settings.origin}: [board.contacts] {name} is not a contact of this relay. "
                             f"Its contacts are: {', '.join(names)}.")
        contacts.append(Contact(name, pin, names.index(name), settings.tables.operates_plant(name) and not table.armed))
    return contacts


def loop_cpu(settings: Settings, board: Board | None) -> int | None:
    cpu = board_table(settings).cpu
    return board.profile.cpu if cpu is None and board else cpu


def input_loop(settings: Settings, board: Board | None, adc: Adc | None = None) -> AdcLoop:
    """The inputs alone, for commissioning: contacts and heartbeat stay untouched."""
    table = board_table(settings)
    status = [StatusInput(name, wire.pin, wire.debounce_s) for name, wire in table.status.items()]
    kind: type[AdcLoop] = SpiLoop
    if table.adc == "sound":
        from caprelay.drivers.sound_loop import SoundLoop

        kind = SoundLoop
    return kind(f"[board] in {settings.origin}", board, adc or _calibrated(settings, settings_adc(settings, board)),
                status, loss_alarm_pu=table.loss_alarm_pu, priority=table.priority, cpu=loop_cpu(settings, board))


def board_loop(settings: Settings) -> AdcLoop:
    """The relay's loop. Its devices are opened by `start` and released by `stop`."""
    loop = input_loop(settings, needed_board(settings))
    loop.contacts = wired_contacts(settings, Relay(settings, loop.layout).contact_names)
    return loop


@contextmanager
def board_contacts(settings: Settings, contact_names: Sequence[str]) -> Iterator[ContactDriver | None]:
    """The contacts for a loop other than the ADC's, or None when the settings wire none."""
    if settings.tables.board is None or not settings.tables.board.contacts:
        yield None
        return
    with open_contacts(settings_board(settings), wired_contacts(settings, contact_names)) as driver:
        yield driver


def capture_volts(settings: Settings, seconds: float) -> Block:
    """Uncalibrated volts at the ADC's pins. Column k is input k + 1, for every input of the chips in use."""
    board = settings_board(settings)
    adc = settings_adc(settings, board)
    numbers = range(1, 8 * adc.n_chips + 1)
    pins = tuple(AnalogInput(str(number), number, "direct", 1) for number in numbers)
    return input_loop(settings, board, replace(adc, inputs=pins)).capture(seconds)
