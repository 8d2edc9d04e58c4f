"""Turns the tests of a plan in secondary volts and amperes into states for the sequencer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from caprelay.bench.plan.signal_tables import FREQUENCY_RANGE_HZ, MOST_MAGNITUDE, Change, PlanChannel, StateTable
from caprelay.bench.plan.tables import PlanTables, Variation
from caprelay.bench.rig_file import Rig
from caprelay.bench.scaling import same_id
from caprelay.bench.sequencer import State
from caprelay.bench.synthesis import Wave
from caprelay.bench.watch import Watch
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Layout

_RANGES = {"magnitude": (0.0, MOST_MAGNITUDE), "angle": (-720.0, 720.0), "frequency": FREQUENCY_RANGE_HZ,
           "harmonic": (0.0, 2.0)}
_UNITS = {"angle": "°", "frequency": "Hz", "harmonic": "of the fundamental"}


def _changed(wave: Wave, change: Change | PlanChannel) -> Wave:
    harmonics = change.harmonics and tuple((order, one.fraction, one.angle_deg)
                                           for order, one in sorted(change.harmonics.items()))
    return Wave(wave.rms if change.magnitude is None else change.magnitude,
                wave.angle_deg if change.angle_deg is None else change.angle_deg,
                change.frequency_hz or wave.frequency_hz, wave.harmonics if harmonics is None else harmonics or ())


def _column(name: str, names: Sequence[str], table: str) -> int:
    for column, known in enumerate(names):
        if same_id(name, known):
            return column
    raise InputError(f"{name!r} is not in the plan's {table}. Name one of: {', '.join(names) or 'none'}.")


class SecondaryChannels:
    """The plan's channels on one rig. Every state starts from their normal values, not from the state before."""

    def __init__(self, tables: PlanTables, rig: Rig, status_lines: Iterable[str]) -> None:
        """`status_lines` are those that the rig drives. One that the plan leaves out stays low."""
        if not (tables.channels and tables.frequency_hz):
            raise InputError('is in secondary values, but the plan has no [channels]. Add them, or for a bank use '
                             'vary = "bus", "channels", "capacitance" or "elements".')
        self._names = list(tables.channels)
        self._normal = [_changed(Wave(0.0, 0.0, tables.frequency_hz), channel) for channel in tables.channels.values()]
        self._status = dict(tables.status)
        self._status |= {name: False for name in status_lines if not any(same_id(name, own) for own in tables.status)}
        self.layout = Layout("the plan", rig.tables.update_hz,
                             tuple(Channel(name, channel.unit) for name, channel in tables.channels.items()),
                             tuple(self._status))
        self.rig = self._fitted(rig)

    def _fitted(self, rig: Rig) -> Rig:
        """Only the plan's outputs, and without the ratios, which are for records in primary values."""
        outputs = {}
        for name in self._names if rig.tables.outputs else ():
            entry = next((entry for known, entry in rig.tables.outputs.items() if same_id(name, known)), None)
            if entry is None:
                raise InputError(f"{rig.origin} has no output for the channel {name!r}. Add it under [outputs], "
                                 f"or name one of: {', '.join(rig.tables.outputs)}.")
            outputs[name] = entry.model_copy(update={"ratio": 1.0})
        return replace(rig, tables=rig.tables.model_copy(update={"outputs": outputs}))

    def columns(self, names: Iterable[str]) -> list[int]:
        return [_column(name, self._names, "[channels]") for name in names]

    def unit(self, variation: Variation) -> str:
        units = {self.layout.analog[column].unit for column in self.columns(variation.channels)}
        if variation.vary == "magnitude" and len(units) > 1:
            raise InputError("would give volts and amperes one magnitude. Vary one kind, and set the rest in others.")
        return _UNITS.get(variation.vary) or units.pop()

    def _waves(self, changes: Mapping[str, Change], frequency_hz: float | None = None) -> list[Wave]:
        waves = [wave._replace(frequency_hz=frequency_hz or wave.frequency_hz) for wave in self._normal]
        for column, change in zip(self.columns(changes), changes.values(), strict=True):
            waves[column] = _changed(waves[column], change)
        return waves

    def state(self, table: StateTable, number: int) -> State:
        status = list(self._status.values())
        for name, on in table.status.items():
            status[_column(name, self.layout.status, "[status]")] = on
        state = State(table.name or f"state {number}", table.seconds,
                      tuple(self._waves(table.channels, table.frequency_hz)), tuple(status))
        if until := table.until:
            return replace(state, until=Watch(until.contact, closed=until.closed), breaker_s=until.breaker_s)
        return state

    def normal(self, seconds: float) -> State:
        return State("normal", seconds, tuple(self._normal), tuple(self._status.values()))

    def varied(self, variation: Variation, level: float, seconds: float) -> State:
        least, most = _RANGES[variation.vary]
        if not least <= level <= most:
            raise InputError(f"a {variation.vary} of {level:g} is outside {least:g} to {most:g}."
                             + " It is a fraction: for 15 %, write 0.15." * (variation.vary == "harmonic"))
        waves = self._waves(variation.others)
        columns = list(dict.fromkeys(self.columns(variation.channels) or range(len(waves))))
        if variation.vary != "magnitude" and not any(waves[column].rms for column in columns):
            raise InputError(f"varies the {variation.vary} of channels that are at zero. Give them a magnitude in "
                             "[channels], or in others, such as others = { IA = 5 }.")
        # Several channels turn together, and the level is the angle of the first.
        turn_deg = level - waves[columns[0]].angle_deg
        for column in columns:
            wave = waves[column]
            if variation.harmonic:
                angle_deg = next((one[2] for one in wave.harmonics if one[0] == variation.harmonic), 0.0)
                kept = tuple(one for one in wave.harmonics if one[0] != variation.harmonic)
                waves[column] = wave._replace(harmonics=(*kept, (variation.harmonic, level, angle_deg)))
            elif variation.vary == "angle":
                waves[column] = wave._replace(angle_deg=wave.angle_deg + turn_deg)
            else:
                waves[column] = (wave._replace(rms=level) if variation.vary == "magnitude"
                                 else wave._replace(frequency_hz=level))
        return State(f"{level:g}", seconds, tuple(waves), tuple(self._status.values()))
