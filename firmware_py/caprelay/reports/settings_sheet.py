"""The settings sheet: one HTML file to attach to a protection study."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from caprelay.bank.circuit import Circuit
from caprelay.bank.nameplate import FUSING_WORDS, Auxiliary, Bank
from caprelay.bank.thresholds import ALARM_MARGIN, UNIT_LIMIT_PU
from caprelay.relay.protection.coverage import coverage
from caprelay.relay.protection.lookalikes import lookalikes
from caprelay.reports import study_tables as text
from caprelay.reports.coverage_table import HEADS, LOOKALIKES, NOTE, coverage_rows, lookalike_sentences
from caprelay.reports.functions_in_force import functions_table
from caprelay.reports.markup.bank_drawing import draw_bank
from caprelay.reports.markup.page import columns, facts, figure, notice, page, section, table
from caprelay.reports.markup.plot import Guide, Series, line_plot
from caprelay.reports.markup.tags import Html, tag

if TYPE_CHECKING:
    from caprelay.settings.bank_zone import BankZone


def _table(rows: text.TextTable) -> Html:
    return table(rows.heads, rows.rows, n_text_columns=rows.n_text_columns)


def _sides(value: float | list[float] | list[int] | None, unit: str = "") -> str | None:
    if isinstance(value, list):
        return f"{value[0]:g}{unit} left, {value[1]:g}{unit} right"
    return None if value is None else f"{value:g}{unit}"


def _widths(bank: Bank) -> str:
    return ", ".join(f"{' and '.join(map(str, bank.widths(section)))} {section or ''}".strip()
                     for section in bank.sections)


def _auxiliary(auxiliary: Auxiliary, circuit: Circuit) -> dict[str, str | None]:
    farads = sum(branch.farads() for place, branch in circuit.branches.items() if place.is_auxiliary) / 3
    return {"Auxiliary capacitor": f"{text.number(farads * 1e6)} µF, of {auxiliary.unit.voltage_kv:g} kV units",
            "Reactor across it": _sides(auxiliary.reactor_mh, " mH"),
            "Resistor across it": _sides(auxiliary.parallel_ohm, " Ω")}


def _nameplate(zone: BankZone, circuit: Circuit, report: dict[str, Any]) -> Html:
    bank, unit = zone.bank, zone.unit
    healthy_pu = max(location["healthy_stress_pu"] for location in report["locations"].values())
    return facts({
        "Groups in series, S": _sides(bank.series_groups),
        "Units in a group, P": _widths(bank) if bank.string_units else _sides(bank.parallel_units),
        "Strings, R": None if bank.string_units else _sides(bank.strings),
        "Rotation": bank.rotation,
        "Groups below the bridge": _sides(bank.bridge_groups),
        "Groups below the tap": _sides(bank.tap_groups),
        "Tap capacitor": _sides(bank.tap_uf, " µF"),
        "Neutral capacitor": _sides(bank.neutral_uf, " µF"),
        "Neutral resistor": _sides(bank.neutral_ohm, " Ω"),
        "Reactor": _sides(bank.reactor_mh, " mH"),
        "Damping resistor": _sides(bank.reactor_parallel_ohm, " Ω"),
        **(_auxiliary(bank.auxiliary, circuit) if bank.auxiliary else {}),
        "Unit": f"{unit.voltage_kv:g} kV, {text.number(unit.farads(bank.frequency_hz) * 1e6)} µF",
        "Elements in a unit": f"{unit.series_groups} in series × {unit.parallel_elements} in parallel",
        "Base voltage": f"{text.number(circuit.base_v / 1e3)} kV",
        "Base current": f"{text.number(circuit.base_a)} A",
        "Base reactance": f"{text.number(report['base_ohm'])} Ω",
        "Voltage on a healthy unit": f"{text.percent(healthy_pu)} of rating",
        "Overvoltage factor at trip": f"{report['trip_factor']:.3f}",
    })


def _plots(zone: BankZone, report: dict[str, Any]) -> Iterator[Html]:
    places = text.distinct_locations(report)
    kind = "units" if zone.bank.fusing == "external" and any(place["units"] for _, place in places) else "elements"

    def plot(y_label: str, values: list[list[float | None]], levels: list[Guide], start: list[float]) -> Html:
        series = [Series(name if len(places) > 1 else "", [0, *(row["count"] for row in place[kind])],
                         [first, *(float("nan") if value is None else value for value in column)], "marked")
                  for (name, place), column, first in zip(places, values, start, strict=True)]
        return line_plot(series, f"Failed {kind}", y_label, levels=levels, width_px=460, height_px=250)

    yield figure(plot("Per cent of rating", [[100 * row["unit_stress_pu"] for row in p[kind]] for _, p in places],
                      [Guide("trip", 100 * UNIT_LIMIT_PU, "bad")], [100 * p["healthy_stress_pu"] for _, p in places]),
                 "Voltage on the most stressed unit")
    for name, signal in text.all_signals(report).items():
        values = [[row["signals_pu"][name] and row["signals_pu"][name] * signal["base"] for row in place[kind]]
                  for _, place in places]
        levels = [Guide("alarm", signal["alarm_primary"], "warn"), Guide("trip", signal["trip_primary"], "bad")]
        yield figure(plot(f"Primary {signal['unit']}", values, [level for level in levels if level.value],
                          [0.0] * len(places)), f"{name}: {signal['meaning']}")


def _growth(report: dict[str, Any]) -> Iterator[Html]:
    for name, location in text.distinct_locations(report):
        yield tag("h3", f"Failures in {name}" if name == "any location" else f"Failures in the {name} part")
        if location["trip_units"] is not None:
            yield tag("p", f"Healthy units reach {100 * UNIT_LIMIT_PU:g} % of their rating at "
                           f"{location['trip_units']:.2f} failed units. Signals are in per unit.", class_="small")
        yield from (_table(text.growth_table(location, kind)) for kind in ("elements", "units") if location[kind])


def _in_force(zone: BankZone, report: dict[str, Any]) -> Html:
    rows = text.elements_table(report)
    exposed = [name for name, element in report["elements"].items() if element["lanes"][0]["follows_system"]]
    return section(
        "Settings in force",
        _table(rows) if rows.rows else None,
        tag("p", rows.note, class_="small") if rows.note else None,
        notice(f"{' and '.join(exposed)} cannot tell the system's unbalance from the bank's. A lasting change in the "
               "system's unbalance counts towards the levels above.", tone="warn") if exposed else None,
        _table(functions_table(zone)),
    )


def _what_trips(zone: BankZone, origin: str) -> Html:
    sentences = lookalike_sentences(lookalikes(zone, origin))
    return section("What trips", table(HEADS, coverage_rows(coverage(zone, origin)), n_text_columns=3),
                   tag("p", NOTE, class_="small"),
                   notice(" ".join([LOOKALIKES, *sentences]), tone="warn") if sentences else None)


def _case(case: dict[str, Any], circuit: Circuit) -> Html:
    notes = {label: text.percent(stress) for label, stress in case["unit_stress_pu"].items()}
    tones = {label: "bad" if stress >= UNIT_LIMIT_PU else "warn" for label, stress in case["unit_stress_pu"].items()
             if stress >= UNIT_LIMIT_PU or label in case["failures"]}
    return section(f"With {text.case_title(case)}", tag("p", text.case_verdict(case)), columns(
        figure(draw_bank(circuit, notes=notes, tones=tones), "The highest voltage on a unit at each location"),
        _table(text.case_table(case))))


def settings_sheet(zone: BankZone, circuit: Circuit, report: dict[str, Any], origin: str) -> Html:
    bank = zone.bank
    failure = "shorted in one string" if bank.fusing == "fuseless" else "open in one group"
    return page(
        bank.name,
        section("Bank", columns(figure(draw_bank(circuit, zone.channels.named), "The wired transformers are in blue"),
                                _nameplate(zone, circuit, report))),
        section(
            "Unbalance signals and thresholds",
            _table(text.thresholds_table(report)),
            tag("p", f"The bus is balanced and at nominal voltage. Failed units are {failure}, which is the worst "
                     f"case. Alarm is {ALARM_MARGIN:g} of one unit's signal, or half the trip level where one unit is "
                     f"already too many. Trip is where a healthy unit reaches {100 * UNIT_LIMIT_PU:g} % of its rating. "
                     "Each figure is the smallest over the bank's locations.", class_="small"),
        ),
        _in_force(zone, report),
        _what_trips(zone, origin),
        _case(report["case"], circuit) if "case" in report else None,
        section("As failures gather", columns(*_plots(zone, report)), _growth(report)),
        kind="Settings sheet",
        subtitle=f"{bank.voltage_kv:g} kV, {bank.frequency_hz:g} Hz, {text.number(report['mvar'])} Mvar, "
                 f"{FUSING_WORDS[bank.fusing]}, {bank.kind}",
        footer=f"Calculated from {origin} by caprelay {version('caprelay')}, by nodal solution of the bank's circuit.",
    )
