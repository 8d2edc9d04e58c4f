"""Finds a bank's inputs among a record's channels, by their names and by what they read."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from caprelay.analysis.steady import steady_period
from caprelay.analysis.waveforms import Waveforms, load_waveforms
from caprelay.analysis.wiring.names import Name, is_breaker, parse_name, says_open
from caprelay.bank import roles
from caprelay.common.errors import InputError
from caprelay.common.samples import Complexes, Source
from caprelay.records.part import Part
from caprelay.records.source import RecordSource, read_all

_READ_S = 4.0
_MOST_CYCLES = 10
_BALANCED = 0.15  # of the positive sequence, at most, is left in each phase
_IN_QUADRATURE_DEG = 20
_LEAST_THIRD_PU = 5e-4
_TURN = cmath.rect(1, 2 * math.pi / 3)

Trio = tuple[int, ...]  # three columns, in the order of their phases


@dataclass
class Input:
    id: str
    rms: float
    invert: bool = False
    gain: float | None = None  # of a neutral input: what it reads over what the phases say, if they say
    note: str = ""


@dataclass
class Wiring:
    line_hz: float
    rotation: str = "ABC"
    is_grounded: bool | None = None
    inputs: dict[str, Input] = field(default_factory=dict)  # by role
    breaker: list[tuple[str, bool]] = field(default_factory=list)  # each pole's id, and whether to invert it
    notes: list[str] = field(default_factory=list)


def _balance(phasors: Complexes) -> tuple[Complexes, str] | None:
    """The signs, with at most one reversed, and the rotation that make three phasors a balanced set."""
    for signs in ((1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)):
        for rotation, turn in (("ABC", _TURN), ("ACB", _TURN.conjugate())):
            aligned = phasors * signs * turn ** np.arange(3)
            if np.abs(aligned - aligned.mean()).max() < _BALANCED * abs(aligned.mean()):
                return np.array(signs, complex), rotation
    return None


def _harmonic(waves: Waveforms, rows: slice, period: float, order: int) -> Complexes:
    window = np.hanning(rows.stop - rows.start + 2)[1:-1]
    turns = np.exp(-2j * np.pi * order * np.arange(len(window)) / period)
    return np.asarray(math.sqrt(2) * (window * turns) @ np.nan_to_num(waves.samples[rows]) / window.sum())


class _Survey:
    def __init__(self, source: Source, line_hz: float | None) -> None:
        config = source.config if isinstance(source, RecordSource) else None
        self._part = Part(source, 0, round(_READ_S * source.layout.rate_hz))
        self.waves = waves = load_waveforms(self._part, line_hz=line_hz, stated_hz=config.line_hz if config else None)
        phases = [each.phase for each in source.channels] if isinstance(source, RecordSource) else itertools.repeat("")
        self.names = [Name("", "", "") if at in waves.slow else parse_name(channel.id, channel.unit, phase)
                      for at, (channel, phase) in enumerate(zip(waves.channels, phases, strict=False))]
        self.trios = list(dict.fromkeys(self._trios()))
        self.rows = self._steady_rows()
        period = steady_period(waves.per_unit()[self.rows], waves.samples_per_cycle) or waves.samples_per_cycle
        self.first, self.third = (_harmonic(waves, self.rows, period, order) for order in (1, 3))
        self.wiring, self.columns = Wiring(waves.line_hz), dict[str, int]()

    def _trios(self) -> Iterator[Trio]:
        """Those that their names join, and then any three neighbours of one kind."""
        for places in (("a", "b", "c"), ("ab", "bc", "ca")):
            for name in self.names:
                if name.place == places[0] and all(name._replace(place=place) in self.names for place in places):
                    yield tuple(self.names.index(name._replace(place=place)) for place in places)
        for at in range(len(self.names) - 2):
            three = self.names[at : at + 3]
            if len({name.quantity for name in three}) == 1 and [name.place for name in three] in (
                    ["a", "b", "c"], ["", "", ""]) and at not in self.waves.slow:
                yield at, at + 1, at + 2

    def _steady_rows(self) -> slice:
        """Cycles from the first run in which the most sets are balanced, which is the bank in service."""
        period = self.waves.samples_per_cycle
        width = round(2 * period)
        starts = range(0, len(self.waves.samples) - width + 1, width)
        if not starts:
            raise InputError(f"{self.waves.name}: is shorter than two cycles, so nothing can be read from it.")
        phasors = [_harmonic(self.waves, slice(start, start + width), period, 1) for start in starts]
        scores = [sum(_balance(each[list(trio)]) is not None for trio in self.trios) for each in phasors]
        runs = [[at for at, _ in run] for score, run in itertools.groupby(enumerate(scores), lambda each: each[1])
                if score == max(scores)]
        run = next((run for run in runs if len(run) > 1), runs[0])
        # The ends of a run may hold a switching.
        run = (run[1:-1] if len(run) > 3 else run)[-_MOST_CYCLES // 2 :]
        return slice(starts[run[0]], starts[run[-1]] + width)

    def take(self, role: str, column: int, invert: bool = False, note: str = "") -> None:
        self.columns[role] = column
        rms = float(abs(self.first[column]))
        self.wiring.inputs[role] = Input(self.waves.channels[column].id, rms, bool(invert), note=note)

    def signed(self, members: tuple[str, ...], harmonic: Complexes) -> Complexes | None:
        if not all(role in self.columns for role in members):
            return None
        return np.array([harmonic[self.columns[role]] * (-1) ** self.wiring.inputs[role].invert for role in members])

    def _balanced(self, quantity: str) -> list[tuple[Trio, Complexes, str]]:
        return [(trio, *found) for trio in self.trios if self.names[trio[0]].quantity == quantity
                and not set(trio) & set(self.columns.values()) and (found := _balance(self.first[list(trio)]))]

    def take_role_names(self) -> None:
        """Ids that are the names of roles other than the usual ones, as in caprelay's own records."""
        usual = (*roles.BUS_VOLTAGES, *roles.PHASE_CURRENTS, "vn", "ig", "in")
        for column, channel in enumerate(self.waves.channels):
            if channel.id.lower() in set(roles.ANALOG_ROLES) - {*usual, *roles.LINE_VOLTAGES}:
                self.take(channel.id.lower(), column)

    def take_voltages(self) -> None:
        sets = sorted(self._balanced("v"), key=lambda each: (len(self.names[each[0][0]].place) == 2,
                                                             -float(f"{abs(self.first[each[0][0]]):.1g}")))
        for trio, signs, rotation in sets[:1]:
            members = roles.LINE_VOLTAGES if len(self.names[trio[0]].place) == 2 else roles.BUS_VOLTAGES
            self.wiring.rotation = rotation
            for role, column, sign in zip(members, trio, signs, strict=True):
                self.take(role, column, sign.real < 0, "reversed against the other two" * bool(sign.real < 0))
        self._name_others(sets[1:], "voltages")

    def _phase_voltage(self) -> complex | None:
        """Of phase A, or at least its direction."""
        for role, members in (("va", roles.BUS_VOLTAGES), ("vab", roles.LINE_VOLTAGES)):
            if role in self.columns:
                wave = self.signed(members[:1], self.first)
                assert wave is not None
                shift_rad = math.pi / 6 * (role == "vab") * (-1 if self.wiring.rotation == "ABC" else 1)
                return complex(wave[0]) * cmath.rect(1, shift_rad)
        return None

    def take_currents(self) -> None:
        voltage = self._phase_voltage()

        def lead_deg(found: tuple[Trio, Complexes, str]) -> float:
            trio, signs, _ = found
            return 90.0 if voltage is None else math.degrees(cmath.phase(self.first[trio[0]] * signs[0] / voltage))

        sets = sorted(self._balanced("i"), key=lambda each: abs(abs(lead_deg(each)) - 90) // _IN_QUADRATURE_DEG)
        for trio, signs, rotation in sets[:1]:
            lead = lead_deg(sets[0])
            if voltage is None:
                self.wiring.rotation = rotation
            elif rotation != self.wiring.rotation or abs(abs(lead) - 90) > _IN_QUADRATURE_DEG:
                self.wiring.notes.append(
                    f"{self._ids(trio)} are not a quarter turn from the voltages, as a capacitor's currents are. "
                    "They may be another circuit's, or have their phases mixed up.")
                continue
            for role, column, sign in zip(roles.PHASE_CURRENTS, trio, signs, strict=True):
                invert = bool(sign.real * lead < 0)
                why = "it lags its voltage" if voltage else "reversed against the other two"
                self.take(role, column, invert, why * invert)
        self._name_others(sets[1:], "currents")

    def take_parts_of_sets(self, quantity: str) -> None:
        """Two line voltages, two CTs, or one phase as the only reference."""
        found = [at for at, name in enumerate(self.names) if name.quantity == quantity and 0 < len(name.place) < 3
                 and at not in self.columns.values()]
        if len(found) > 2 or any(role in self.columns for role in (("va", "vab") if quantity == "v" else ("ia",))):
            return
        for column in found:
            role, voltage = quantity + self.names[column].place, self._phase_voltage()
            if role in roles.PHASE_CURRENTS and voltage:
                turn = _TURN ** ("abc".index(role[1]) * (-1 if self.wiring.rotation == "ABC" else 1))
                lags = bool((self.first[column] / (voltage * turn)).imag < 0)
                self.take(role, column, lags, "it lags its voltage" * lags)
            elif role in roles.ANALOG_ROLES:
                self.take(role, column)

    def _ids(self, trio: Trio) -> str:
        return ", ".join(self.waves.channels[column].id for column in trio)

    def _name_others(self, sets: list[tuple[Trio, Complexes, str]], what: str) -> None:
        if sets:
            others = "; ".join(self._ids(trio) for trio, _, _ in sets[:4])
            self.wiring.notes.append(f"The record has other {what} too, in case those are the bank's: {others}.")

    def _zero_sequence_third(self, members: tuple[str, ...]) -> complex | None:
        """The sum of three third harmonics, if it is large enough to go by. No tolerance disturbs it."""
        firsts, thirds = self.signed(members, self.first), self.signed(members, self.third)
        if firsts is None or thirds is None or abs(thirds.sum()) < 3 * _LEAST_THIRD_PU * abs(firsts[0]):
            return None
        return complex(thirds.sum())

    def _take_neutral(self, role: str, column: int, expected: complex | None, knows_size: bool = True) -> None:
        gain = complex(self.third[column] / expected) if expected else 0j
        if abs(gain.real) <= 2 * abs(gain.imag):
            self.take(role, column, note="this record cannot show its polarity or ratio")
            return
        self.take(role, column, gain.real < 0, "its third harmonic is against that of the phases" * (gain.real < 0))
        self.wiring.inputs[role].gain = abs(gain) if knows_size else None

    def take_neutrals(self) -> None:
        volts, amperes = (self._zero_sequence_third(members) for members in (roles.BUS_VOLTAGES, roles.PHASE_CURRENTS))
        if "ia" in self.columns and "ib" in self.columns and (volts or amperes):
            self.wiring.is_grounded = amperes is not None
        for column, name in enumerate(self.names):
            if column in self.columns.values() or len(name.place) < 3 or not self.first[column]:
                continue
            if name.quantity == "v" and name.place != "residual" and "vn" not in self.columns:
                self._take_neutral("vn", column, volts and volts / 3)
            elif name.quantity == "v" and name.place == "residual" and "vab" in self.columns:
                self.take("v3v0", column)
            elif name.quantity == "i" and ("ia" in self.columns or not self._balanced("i")):
                self._take_neutral_current(column, name.place, amperes or (volts and 1j * volts), amperes is not None)
        if "ig" in self.columns or "vn" in self.columns:
            self.wiring.is_grounded = "ig" in self.columns

    def _take_neutral_current(self, column: int, place: str, to_ground: complex | None, knows_size: bool) -> None:
        # Current to ground carries the bus's third harmonic. That between two neutrals is a small copy of the phases'.
        has_third = abs(self.third[column]) > 0.15 * abs(self.first[column]) and to_ground is not None
        if place == "unbalance" or (place == "neutral" and (self.wiring.is_grounded is False or not has_third)):
            if "in" not in self.columns:
                self.take("in", column, note="reversed, it would swap left and right, which this record cannot show")
        elif "ig" not in self.columns and self.wiring.is_grounded is not False and (place != "residual"
                                                                                    or not knows_size):
            self._take_neutral("ig", column, to_ground, knows_size)

    def take_breaker(self) -> None:
        ids = self._part.layout.status
        states = read_all(Part(self._part, self.rows.start, self.rows.stop)).status
        is_in = any(role in self.columns for role in roles.PHASE_CURRENTS)
        found = [(name, not states[0, at] if is_in else says_open(name)) for at, name in enumerate(ids)
                 if is_breaker(name) and ids.count(name) == 1 and states[:, at].min() == states[:, at].max()]
        # One whose state agrees with its name, and then a contact that is closed with the breaker.
        found.sort(key=lambda each: (each[1] != says_open(each[0]), each[1]))
        poles = [parse_name(name, "") for name, _ in found[:3]]
        has_poles = [pole.place for pole in poles] == ["a", "b", "c"] and len({pole.stem for pole in poles}) == 1
        self.wiring.breaker = found[: 3 if has_poles else 1]


def survey_wiring(source: Source, line_hz: float | None = None) -> Wiring:
    survey = _Survey(source, line_hz)
    survey.take_role_names()
    survey.take_voltages()
    survey.take_parts_of_sets("v")
    survey.take_currents()
    survey.take_parts_of_sets("i")
    survey.take_neutrals()
    survey.take_breaker()
    if not survey.wiring.inputs:
        raise InputError(f"{source.layout.name}: has no balanced set of voltages or currents in its first "
                         f"{_READ_S:g} s. Use a record with the bank in service, and channels that have a unit, or "
                         "V or I in their ids.")
    return survey.wiring
