"""The settings study as rows of text, for the terminal and for the sheet."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from caprelay.bank.signals import MEANINGS
from caprelay.bank.study import LEVELS, Study
from caprelay.relay.events import listed
from caprelay.relay.protection.unbalance_plan import ComparatorPlan, Planner

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone

_SIGNALS = {"59NU": "59N", "60N": "60N", "60P": "60P", "50Q": "3I2", "87V": "87V"}  # of each protection function


class TextTable(NamedTuple):
    heads: list[str]
    rows: list[list[str]]
    n_text_columns: int = 1
    note: str = ""


def number(value: float | None) -> str:
    """Four significant figures, without an exponent."""
    if value is None:
        return "-"
    return f"{value:.{max(0, 3 - math.floor(math.log10(abs(value))))}f}" if value else "0"


def percent(per_unit: float) -> str:
    return f"{100 * per_unit:.1f} %"


def all_signals(report: dict[str, Any]) -> dict[str, Any]:
    return {**report["signals"], **report["other_signals"]}


def _comparator_entry(study: Study, comparator: ComparatorPlan) -> dict[str, Any]:
    return {
        "label": comparator.equation.label,
        **study.scale(comparator.equation),
        "follows_system": comparator.equation.follows_system,
        "levels": [sector.as_dict() for sector in comparator.sectors],
        "fast_pu": comparator.fast_pu,
    }


def in_force(zone: BankZone, study: Study, origin: str) -> dict[str, Any]:
    """The levels that the relay will use with this file, fit for JSON."""
    planner = Planner(zone, origin)
    return {
        "elements": {plan.name: {"alarm_s": plan.table.alarm_s, "slow_s": plan.slow_s, "fast_s": plan.fast_s,
                                 "lanes": [_comparator_entry(study, comparator) for comparator in plan.comparators]}
                     for plan in planner.elements()},
        "rack_fault": {"enabled": zone.protection.rack_fault.enabled, "delay_s": planner.rack_fault_s(),
                       "fast_pu": {name: max(comparator.fast_pu for comparator in comparators)
                                   for name, comparators in planner.rack_fault().items()}},
    }


def thresholds_table(report: dict[str, Any]) -> TextTable:
    rows = []
    for name, signal in all_signals(report).items():
        kinds = {"pu": "per unit", "primary": f"primary {signal['unit']}"}
        if signal["ratio"]:
            kinds["secondary"] = f"secondary {signal['unit']}"
        for kind, text in kinds.items():
            first = [name, signal["meaning"]] if kind == "pu" else ["", ""]
            rows.append([*first, text, *(number(signal[f"{level}_{kind}"]) for level in LEVELS)])
    return TextTable(["Signal", "", "In", "One element", "One unit", "Alarm", "Trip"], rows, 3)


def distinct_locations(report: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Locations that behave alike, under one heading."""
    groups: dict[str, tuple[list[str], dict[str, Any]]] = {}
    for label, location in report["locations"].items():
        key = repr([growth_table(location, kind).rows for kind in ("elements", "units")])
        groups.setdefault(key, ([], location))[0].append(label.partition("-")[2].replace("-", " ") or "main")
    return [("any location" if len(groups) == 1 else " or ".join(places), location)
            for places, location in groups.values()]


def growth_table(location: dict[str, Any], kind: str) -> TextTable:
    """The signals in per unit, against the count of failed `kind`: "elements" or "units"."""
    names = list(location[kind][0]["signals_pu"]) if location[kind] else []
    return TextTable(
        [kind.capitalize(), "Factor", "Unit stress", "Element stress", *names],
        [[str(row["count"]), f"{row['overvoltage_factor']:.4f}", percent(row["unit_stress_pu"]),
          percent(row["element_stress_pu"]), *map(number, row["signals_pu"].values())] for row in location[kind]], 0)


def _element_rows(name: str, element: dict[str, Any]) -> Iterator[list[str]]:
    """The phases share their rows unless the settings make them differ."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for comparator in element["lanes"]:
        for sector in comparator["levels"]:
            levels = (sector["alarm_pu"], sector["slow_pu"], comparator["fast_pu"])
            cells = (*map(number, levels), f"{number(sector['slow_pu'] * comparator['base'])} {comparator['unit']}")
            alike.setdefault(cells, []).extend(sector["label"].split(", "))
    delays = " / ".join(f"{element[key]:g}" for key in ("alarm_s", "slow_s", "fast_s"))
    for cells, labels in alike.items():
        places = list(dict.fromkeys(label.partition("-")[2] for label in labels))
        every_phase = len(labels) == 3 * len(places)
        where = "all" if len(alike) == 1 else ", ".join(places if every_phase else labels)
        yield [name, where, *cells, delays]


def elements_table(report: dict[str, Any]) -> TextTable:
    rows = [row for name, element in report["elements"].items() for row in _element_rows(name, element)]
    rack = report["rack_fault"]
    heads = ["Function", "Where", "Alarm, pu", "Slow, pu", "Fast, pu", "Slow, primary", "Delays, s"]
    if not rack["enabled"]:
        return TextTable(heads, rows, 2)
    levels = {f"rack_fault ({_SIGNALS[name]})": level for name, level in rack["fast_pu"].items()}
    rows += [[name, "all", "-", "-", number(level), "-", f"- / - / {rack['delay_s']:g}"]
             for name, level in (levels or {"rack_fault": None}).items()]
    signals = listed([f"the {MEANINGS[_SIGNALS[name]]} ({_SIGNALS[name]})" for name in rack["fast_pu"]])
    return TextTable(heads, rows, 2, "rack_fault is the fast trip for a flashover or another large failure. " + (
        f"It watches {signals}, and also compares the inputs with the nameplate." if signals
        else "With this wiring it has no level, and compares the inputs with the nameplate."))


def case_title(case: dict[str, Any]) -> str:
    return ", ".join(
        " and ".join(f"{count} {kind[:-1] if count == 1 else kind}" for kind, count in failed.items() if count)
        + f" at {label}" for label, failed in case["failures"].items())


def case_table(case: dict[str, Any]) -> TextTable:
    return TextTable(["Signal", "Per unit", "Angle, deg", "Primary", "Secondary"], [
        [f"{signal['signal']} {signal['label']}".strip(), number(signal["pu"]),
         "-" if signal["angle_deg"] is None else f"{round(signal['angle_deg'], 1) + 0.0:.1f}",
         *("-" if signal[kind] is None else f"{number(signal[kind])} {signal['unit']}"
           for kind in ("primary", "secondary"))] for signal in case["signals"]])


def case_verdict(case: dict[str, Any]) -> str:
    label, stress_pu = max(case["unit_stress_pu"].items(), key=lambda pair: round(pair[1], 9))
    return (f"The overvoltage factor is {case['overvoltage_factor']:.4f}. The most stressed unit is at {label}, at "
            f"{percent(stress_pu)} of its rating; the most stressed element is at "
            f"{percent(max(case['element_stress_pu'].values()))}.")
