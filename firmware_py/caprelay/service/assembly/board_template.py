"""The [board] tables that a user starts from: a wire for every channel and contact of a relay."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from caprelay.bank.roles import LINE_VOLTAGES, is_current
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Layout
from caprelay.drivers.profile import Profile, load_profile
from caprelay.relay.relay import Relay
from caprelay.service.assembly.board import SOUND_RATE_HZ
from caprelay.settings.file import Settings

SOUND = "sound"
_FIRST_CT_INPUT = 5  # on the board of hw/front_end
_SECONDARY = {"vt": 69.28, "ct-5a": 3.5, "ct-sensitive": 0.5}  # what the level of a channel should become
_LINE_SECONDARY_V = 120.0
_RESIDUAL_PU = {"vt": 0.25, "ct-sensitive": 0.02}  # the level of one that is near zero in a healthy bank
_SOUND_FULL_SCALE_V, _SOUND_LEVEL_V = 8.0, 2.5
_FIXED_CONTACTS = {"trip": "out1", "close_inhibit": "out2", "alarm": "out3"}


class _Input(NamedTuple):
    id: str
    front_end: str
    level: float  # rms, before any ratio of [channels]
    is_line_voltage: bool = False


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)  # ASCII suits any encoding


def _inputs(settings: Settings) -> list[_Input]:
    """Voltages first. A channel of no bank is taken for a voltage that needs no ratio."""
    found = {wire.id: _Input(wire.id, "vt", _SECONDARY["vt"]) for wire in settings.analog_wires()}
    for bank in settings.banks:
        signals = bank.circuit.solve().signals
        for role, wire in bank.channels.named.items():
            base, healthy = bank.circuit.base(role), abs(signals[role])
            is_live = healthy > 1e-4 * base
            front_end = "vt" if not is_current(role) else "ct-5a" if is_live else "ct-sensitive"
            level = healthy if is_live else _RESIDUAL_PU[front_end] * base
            found[wire.id] = _Input(wire.id, front_end, level / wire.ratio, role in LINE_VOLTAGES)
    return sorted(found.values(), key=lambda each: list(_SECONDARY).index(each.front_end))


def _analog_lines(settings: Settings, adc: str, most: int) -> list[str]:
    inputs = _inputs(settings)
    if len(inputs) > most:
        raise InputError(f"{settings.origin}: wires {len(inputs)} analog channels, and this board reads {most}. "
                         "Wire fewer: --inputs chooses them for a new file.")
    n_voltages = sum(each.front_end == "vt" for each in inputs)
    gap = max(0, min(_FIRST_CT_INPUT - 1 - n_voltages, 8 - len(inputs))) * (adc != SOUND)
    numbers = [k + gap * (k > n_voltages) for k in range(1, len(inputs) + 1)]
    if adc != SOUND and len(inputs) < 8 and inputs[-1].front_end == "ct-sensitive":
        numbers[-1] = 8
    lines = []
    for number, each in zip(numbers, inputs, strict=True):
        front_end = "direct" if adc == SOUND else each.front_end
        secondary = (_SOUND_LEVEL_V if adc == SOUND else _LINE_SECONDARY_V if each.is_line_voltage
                     else _SECONDARY[front_end])
        ratio = max(1.0, each.level / secondary)
        lines.append(f'{_key(each.id)} = {{ input = {number}, front_end = "{front_end}", '
                     f"ratio = {round(ratio, 1 - math.floor(math.log10(ratio))):.10g} }}")
    meaning = ("the primary volts or amperes for one volt at the jack" if adc == SOUND
               else "your transformer's primary over secondary")
    return ["", f"# Each ratio is a guess: write {meaning}.", "[board.analog]", *lines]


def _relay(settings: Settings, rate_hz: float, status: Sequence[str] = ()) -> Relay:
    channels = tuple(Channel(each.id) for each in _inputs(settings))
    return Relay(settings, Layout(settings.origin, rate_hz, channels, tuple(status)))


def _wire_lines(settings: Settings, profile: Profile) -> list[str]:
    status = list(dict.fromkeys(wire.id for wire in settings.status_wires()))
    names = _relay(settings, profile.rate_hz, status).contact_names
    spare = iter(name for name in profile.terminals if name.startswith("out") and name not in _FIXED_CONTACTS.values())
    pins = [name for name in profile.terminals if name.startswith("in")]
    if len(status) > len(pins):
        raise InputError(f"{settings.origin}: wires {len(status)} status inputs, and the board has {len(pins)}. "
                         "Wire fewer, or write the [board] tables yourself.")
    contacts = {name: _FIXED_CONTACTS.get(name) or next(spare, None) for name in names}
    return ["", "[board.status]", *(f'{_key(name)} = "{pin}"' for name, pin in zip(status, pins, strict=False)),
            "", "[board.contacts]",
            *(f'{_key(name)} = "{pin}"' if pin else f"# {_key(name)} has no terminal left"
              for name, pin in contacts.items())]


def board_template(settings: Settings, board: str, adc: str) -> str:
    """`board` is a shipped profile, or "sound"."""
    if board == SOUND:
        if status := [wire.id for wire in settings.status_wires()]:
            raise InputError(f"{settings.origin}: wires the status input {status[0]}, and a sound interface has none. "
                             "Remove it from the file.")
        try:
            _relay(settings, SOUND_RATE_HZ)
        except InputError as error:
            raise InputError(f"{error} Of status inputs, a sound interface has none.") from None
        lines = ['adc = "sound"', 'device = "hw:1"               # `arecord -L` lists the names',
                 f"full_scale_v = {_SOUND_FULL_SCALE_V}            # the peak volts at which an input clips",
                 *_analog_lines(settings, SOUND, 16)]
    else:
        profile = load_profile(board)
        lines = [f'profile = "{board}"', f'adc = "{adc}"',
                 *(["filter_hz = 700               # of the buffer before each input"] if adc == "ad7606" else []),
                 "armed = false                 # trip and close inhibit stay released until this is true",
                 *_analog_lines(settings, adc, 16 if adc == "ads131m08" and "adc2" in profile.spi else 8),
                 *_wire_lines(settings, profile)]
    return "\n".join(["", "# `caprelay doctor` checks these tables against the hardware.", "[board]", *lines, ""])
