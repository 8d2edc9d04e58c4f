"""The rules check, and the files that follow from the description."""

from __future__ import annotations

import csv
import io
import re
import tempfile
from collections import defaultdict
from pathlib import Path

from skidl.logger import erc_logger, stop_log_file_output

from .drawing import draw
from .front_end import BURDEN_HALVES, STATUS, ct_input, front_end, status_input, vt_input
from .output_stage import output_stage
from .parts import Kind
from .sheet import Board, Sheet

stop_log_file_output()


def count_rule_breaks(board: Board) -> int:
    """SKiDL's electrical rules check, which prints what it finds. A warning counts too."""
    board.circuit.ERC()
    return int(erc_logger.error.count + erc_logger.warning.count)


def netlist(board: Board) -> str:
    """For KiCad's board editor, without the date and the paths that would differ at each run."""
    with tempfile.TemporaryDirectory() as folder:
        text = str(board.circuit.generate_netlist(file_=f"{folder}/board.net", do_backup=False))
    text = " ".join(text.split())
    text = re.sub(r' ?\((date|source|tool) "[^"]*"\)| ?\(field \(name "SKiDL Line"\) "[^"]*"\)', "", text)
    text = re.sub(r' ?\(property \(name "SKiDL Line"\) \(value "[^"]*"\)\)', "", text)
    return re.sub(r" (\((comp|net|components|nets) )", r"\n\1", text) + "\n"


def parts_list(board: Board) -> str:
    groups: dict[str, list[tuple[Kind, str]]] = defaultdict(list)
    for item in (item for sheet in board.sheets for item in sheet.placed):
        groups[item.kind.number].append((item.kind, item.part.ref))
    for kind in board.loose:
        groups[kind.number].append((kind, ""))
    rows = [(len(uses), " ".join(ref for _, ref in uses).strip(), kind.value, kind.rating, kind.maker, kind.number,
             "yes" if kind.seen else "no", kind.footprint) for uses in groups.values() for kind in [uses[0][0]]]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([
        ("Count", "References", "Value", "Rating", "Maker", "Number", "Number checked", "Footprint"),
        *sorted(rows, key=lambda row: (row[1][:1] or "~", row[4], row[5]))])
    return text.getvalue()


def _subcircuit(name: str, ports: str, sheet: Sheet) -> str:
    def node(net: str) -> str:
        return {"GND": "0", "+3V3": "logic"}.get(net, net.removesuffix(f"_{sheet.number}").lower())

    lines = [f".subckt {name} {ports}"]
    for item in sheet.placed:
        kind, nodes = item.kind, " ".join(node(pin.net.name) for pin in item.part.pins)
        if kind.prefix != "J":
            is_model = kind.symbol in ("box", "tvs")
            lines.append(f"{'X' * is_model}{item.part.ref} {nodes} {kind.model or kind.value}")
    return "\n".join([*lines, ".ends\n"])


def spice_library() -> str:
    """The inputs as they are drawn, so that ngspice solves what would be ordered."""
    return "\n".join([
        "* Written by `make hardware` from design/front_end.py.\n",
        _subcircuit("vt", "hi0 lo0 p n", vt_input(Board("", ""), "P", "N")),
        *(_subcircuit(f"burden_{kind.replace('-', '_')}", "a b p n", ct_input(Board("", ""), kind, "P", "N"))
          for kind in BURDEN_HALVES),
        *(_subcircuit(f"status_{volts}", "plus minus line logic", status_input(Board("", ""), volts, "LINE"))
          for volts in STATUS)])


def board_files(board: Board) -> dict[Path, str]:
    by_name = defaultdict(list)
    for sheet in board.sheets:
        by_name[sheet.name].append(sheet)
    files = {f"{name}.svg": draw(sheets[0], [sheet.number for sheet in sheets]) for name, sheets in by_name.items()}
    files |= {"netlist.net": netlist(board), "parts.csv": parts_list(board)}
    return {Path(board.name, name): text for name, text in files.items()}


def all_files(battery_v: int = 125) -> dict[Path, str]:
    """By their paths under hw/. Raises if a board breaks a rule."""
    files = {Path("circuits/drawn.lib"): spice_library()}
    for board in (front_end(battery_v), output_stage()):
        if n_breaks := count_rule_breaks(board):
            raise ValueError(f"{board.title}: the electrical rules check has {n_breaks} findings.")
        files |= board_files(board)
    return files
