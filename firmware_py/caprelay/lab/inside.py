"""The units and elements of one location, with what has failed and the voltage that the rest must carry."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

from caprelay.bank.branch import Branch
from caprelay.bank.thresholds import UNIT_LIMIT_PU
from caprelay.relay.events import counted
from caprelay.reports.markup.tags import Html, svg, tag
from caprelay.simulator.rack import Rack, UnitState

T = TypeVar("T")
Cell = Literal["healthy", "damaged", "shorted", "open"]

_MOST_ROWS, _MOST_COLUMNS = 12, 8
_WIDTH_PX, _ROW_PX, _CELL_PX, _BAR_PX = 360, 30, 28, 40
_SHAPES: dict[Cell, str] = {
    "healthy": "v12m-9 0h18m-18 6h18m-9 0v12", "damaged": "v12m-9 0h18m-18 6h18m-9 0v12",
    "shorted": "v30m-9 -18h18m-18 6h18", "open": "v6m-5 4l10 10m0 -10l-10 10m5 4v6",
}
_NOTES = {
    "fuseless": "A failed element welds into a short circuit, so its row's voltage moves onto the rest of the string.",
    "external": "A failed element shorts its row, until the unit's fuse blows. The units left in that group then take "
                "more voltage.",
    "internal": "A failed element blows its own fuse. Its row has less capacitance, so it takes more voltage.",
}
_AGAINST_THE_RELAY = (" The stress in the bank's diagram differs a little. It is the relay's own figure, from the "
                      "voltage that it measures, and the bus is slightly unbalanced.")


class Row(NamedTuple):
    """Parts in parallel, and their voltage in per unit of their rating."""

    cells: tuple[Cell, ...]
    voltage_pu: float


def _shares(capacitances: Sequence[float]) -> list[float]:
    """Of the voltage across parts in series. An open part takes it all."""
    elastances = ([float(not each) for each in capacitances] if 0 in capacitances
                  else [1 / each for each in capacitances])
    return [each / (sum(elastances) or math.inf) for each in elastances]


def _unit_cell(unit: UnitState) -> Cell:
    if not unit.capacitance_pu or math.isinf(unit.capacitance_pu):
        return "shorted" if unit.capacitance_pu else "open"
    return "damaged" if unit.shorted_rows or any(unit.blown) else "healthy"


def _element_rows(unit: UnitState, branch: Branch, unit_pu: float) -> list[Row]:
    width, cells = branch.unit.parallel_elements, list[tuple[Cell, ...]]()
    for row, blown in enumerate(unit.blown):
        failed: Cell = "shorted" if row < unit.shorted_rows else "open"
        n_failed = 1 if failed == "shorted" else blown
        cells.append(tuple(failed if column < n_failed else "healthy" for column in range(width)))
    shares = _shares([math.inf if "shorted" in row else row.count("healthy") for row in cells])
    return [Row(row, unit_pu * share * len(cells)) for row, share in zip(cells, shares, strict=True)]


def _thinned(items: Sequence[T], most: int) -> Iterator[T | int]:
    """Of too many, each long run of equals is its first two and the count of the rest."""
    for _, equals in itertools.groupby(items):
        run = list(equals)
        is_cut = len(items) > most and len(run) > 3
        yield from run[:2] if is_cut else run
        if is_cut:
            yield len(run) - 2


def _row(row: Row, top_px: int, bar_px: int) -> Html:
    cells, parts = list(_thinned(row.cells, _MOST_COLUMNS)), []
    for column, cell in enumerate(cells):
        x_px = 20 + _CELL_PX * column
        parts.append(tag("text", f"+{cell}", x=x_px, y=top_px + 19, text_anchor="middle", class_="more")
                     if isinstance(cell, int) else tag("path", d=f"M{x_px} {top_px}{_SHAPES[cell]}", class_=cell))
    right_px = 20 + _CELL_PX * (len(cells) - 1)
    rails = tag("path", d=f"M20 {top_px}H{right_px}M20 {top_px + _ROW_PX}H{right_px}", class_="rail")
    level = "off" if not row.voltage_pu else "trip" if row.voltage_pu > UNIT_LIMIT_PU else "ok"
    return tag("g", rails, parts,
               tag("text", f"{100 * row.voltage_pu:.1f} %", x=bar_px - 5, y=top_px + 19, text_anchor="end"),
               tag("rect", x=bar_px, y=top_px + 11, width=min(_WIDTH_PX - bar_px, _BAR_PX * row.voltage_pu), height=8,
                   class_="bar"),
               class_=f"row {level}")


def _ladder(rows: Sequence[Row], label: str) -> Html:
    parts, top_px = [], 8
    bar_px = 72 + _CELL_PX * max(len(list(_thinned(row.cells, _MOST_COLUMNS))) for row in set(rows))
    for row in _thinned(rows, _MOST_ROWS):
        parts.append(tag("text", f"⋮ and {row} more like it", x=14, y=top_px + 19, class_="more")
                     if isinstance(row, int) else _row(row, top_px, bar_px))
        top_px += _ROW_PX
    return svg(_WIDTH_PX, top_px + 8, label, tag("path", d=f"M20 0v8M20 {top_px}v8", class_="rail"), parts,
               class_="ladder")


def inside(rack: Rack, branch_v: float) -> dict[str, Any]:
    """The lab's failures gather in the first string. The unit that is opened up is a damaged one, if any is."""
    branch = rack.branch
    rated_v, width = 1e3 * branch.unit.voltage_kv, branch.width(0)
    groups = [[rack.unit_state((0, group, unit)) for unit in range(width)] for group in range(branch.groups)]
    shares = _shares([sum(unit.capacitance_pu for unit in group) for group in groups])
    rows = [Row(tuple(map(_unit_cell, group)), share * branch_v / rated_v)
            for group, share in zip(groups, shares, strict=True)]
    working = [(g, u) for g, row in enumerate(rows) for u, cell in enumerate(row.cells)
               if cell in ("damaged", "healthy") and row.voltage_pu]
    group, unit = min(working, key=lambda place: rows[place[0]].cells[place[1]] != "damaged", default=(0, 0))
    elements = _element_rows(groups[group][unit], branch, rows[group].voltage_pu)
    others = f" The units of a healthy string beside it are at {100 * branch_v / branch.groups / rated_v:.1f} %."
    figures = [
        (f"String 1: {counted(branch.groups, 'group')} of {counted(width, 'unit')}", _ladder(rows, "Units")),
        (f"Unit {unit + 1} of group {group + 1}: {counted(len(elements), 'row')} of "
         f"{counted(branch.unit.parallel_elements, 'element')}", _ladder(elements, "Elements")),
    ]
    return {"figures": [{"title": title, "drawing": drawing} for title, drawing in figures],
            "note": _NOTES[branch.fusing] + others * (branch.strings > 1) + _AGAINST_THE_RELAY,
            "unit_pu": [row.voltage_pu for row in rows], "element_pu": [row.voltage_pu for row in elements]}
