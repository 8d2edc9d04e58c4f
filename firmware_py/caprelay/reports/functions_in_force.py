"""A bank's protection functions and their settings, in the words of a settings sheet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from caprelay.common.tables import Table
from caprelay.relay.protection.elements import numbered
from caprelay.relay.protection.inputs import bus_roles
from caprelay.reports.study_tables import TextTable, number
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.elements import Level, Overcurrent
from caprelay.settings.protection import PoleDiscordance, RackFault, UnbalanceElement

_MEANINGS = {
    "stress": "overvoltage on healthy units", "59C": "capacitor overvoltage", "59": "bus overvoltage",
    "27": "undervoltage", "37": "undercurrent", "50P": "phase overcurrent", "51P": "phase time overcurrent",
    "50G": "ground overcurrent", "51G": "ground time overcurrent", "49": "thermal overload", "50BF": "breaker failure",
    "52PD": "pole discordance", "close_inhibit": "time to discharge", "loss_of_potential": "VT supervision",
}
_ACTIONS = {"trip": "trips", "alarm": "alarms", "none": "logic only"}
_PHRASES = {
    "delay_s": "delay {:g} s", "time_multiplier": "time multiplier {:g}", "reset": "{} reset", "measure": "{}",
    "harmonic": "harmonic {}", "source": "from the {}", "block": "blocked by {}", "start": "also started by {}",
    "alarm_s": "alarm after {:g} s", "discharge_s": "{:g} s", "pickup_pu": "current above {:g} pu",
    "max_failures": "or over {} failures at one location", "use_breaker": "breaker status counts too",
}
_QUANTITIES = {"positive": "positive sequence", "each": "each phase"}


class FunctionRow(NamedTuple):
    name: str
    meaning: str
    action: str
    setting: str


def _phrase(key: str, value: Any) -> str:
    if key == "curve" and isinstance(value, str):
        family, _, shape = value.partition("-")
        return f"{family.upper()} {shape}{'-time' * (shape == 'long')} inverse" if shape else "definite time"
    if key == "curve":
        return ", ".join(f"{level_pu:g} pu for {time_s:g} s" for level_pu, time_s in value)
    if key == "quantity":
        return _QUANTITIES[value]
    if isinstance(value, dict) and "id" in value:
        value = "not " * value["invert"] + value["id"]
    if key in _PHRASES:
        return _PHRASES[key].format(value)
    *words, last = key.split("_")
    if last in ("s", "pu"):
        return f"{' '.join(words)} {value:g} {last}"
    return " ".join([*words, last, *([] if value is True else map(str, value if isinstance(value, list) else [value]))])


def _phrases(table: Table, zone: BankZone) -> Iterator[str]:
    """Every setting that has an effect, with the defaults filled in."""
    said = {"action", "enabled", *(table.idle_keys() if isinstance(table, Overcurrent) else ())}
    if isinstance(table, Level):
        base_v = zone.circuit.base(bus_roles(zone)[0])
        base, unit = (zone.circuit.base_a, "A") if table.primary_key == "pickup_a" else (base_v, "V")
        pickup = table.pickup(base) or 0.0
        yield f"pickup {number(pickup)} {unit} ({pickup / base:.4g} pu)"
        said |= {"pickup_pu", table.primary_key, *["measure"] * bool(table.harmonic)}
    elif table is zone.stress:
        yield f"a {zone.stress.basis} above {100 * zone.stress.trip_pu:g} % of its rating".replace("a el", "an el")
        if zone.stress.element_trip_pu:
            yield f"an element above {100 * zone.stress.element_trip_pu:g} %"
        if zone.provisional_s > zone.stress.delay_s:
            yield f"a new failure must last {zone.provisional_s:g} s unless it is 0.2 pu past the limit"
        said |= {"basis", "trip_pu", "element_trip_pu", "trip"}
    yield from (_phrase(key, value) for key, value in table.model_dump(exclude_none=True).items()
                if key not in said and value is not False)


def functions_in_force(zone: BankZone) -> list[FunctionRow]:
    """All but the unbalance functions, whose levels have a table of their own."""
    rows = [FunctionRow("stress", _MEANINGS["stress"], "trips" if zone.stress.trip else "alarms",
                        ", ".join(_phrases(zone.stress, zone)))]
    for key, field in type(zone.protection).model_fields.items():
        given, family = getattr(zone.protection, key), field.alias or key
        if family == "52PD" and zone.channels.breaker and zone.channels.breaker.poles:
            given = given or PoleDiscordance.model_validate({})
        for name, table in numbered(family, given if isinstance(given, list) else [given]).items():
            if table is None or isinstance(table, UnbalanceElement | RackFault):
                continue
            action = _ACTIONS.get(getattr(table, "action", ""), "blocks") if getattr(table, "enabled", True) else "off"
            rows.append(FunctionRow(name, _MEANINGS.get(family, ""), action, ", ".join(_phrases(table, zone))))
    return rows


def functions_table(zone: BankZone) -> TextTable:
    """In two columns, which a phone has room for."""
    return TextTable(["Function", "Settings"], [
        [", ".join(filter(None, [row.name.replace("_", " "), row.meaning])), f"{row.action}: {row.setting}"]
        for row in functions_in_force(zone)], 2)
