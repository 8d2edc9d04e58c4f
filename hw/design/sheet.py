"""A board as sheets of SKiDL parts. Each part also has a place on its sheet, for the drawing.

A net in capitals belongs to the whole board, and any other to its sheet.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import skidl

from .parts import Kind

OPEN = "-"  # a pin that is left open on purpose


class Placed(NamedTuple):
    part: skidl.Part
    kind: Kind
    x: float
    y: float
    heading: str  # from a two-pin part's first pin to its second: r, l, u or d


class Board:
    def __init__(self, name: str, title: str) -> None:
        self.name, self.title, self.circuit = name, title, skidl.Circuit()
        self.sheets: list[Sheet] = []
        self.loose: list[Kind] = []  # parts that are not on the board
        self._nets: dict[str, skidl.Net] = {}

    def net(self, name: str) -> skidl.Net:
        if name not in self._nets:
            self._nets[name] = skidl.Net(name, circuit=self.circuit)
        return self._nets[name]


class Sheet:
    """Its parts are numbered from a hundred times its own number. Sheets of one `name` share a drawing."""

    def __init__(self, board: Board, name: str, title: str, note: str = "", *, wired: bool = True) -> None:
        board.sheets.append(self)
        self.board, self.name, self.title, self.note, self.wired = board, name, title, note, wired
        self.number, self._counts = len(board.sheets), Counter[str]()
        self.placed: list[Placed] = []
        self.ports: list[tuple[str, float, float, str]] = []

    def net(self, name: str) -> skidl.Net:
        return self.board.net(name if name.isupper() else f"{name}_{self.number}")

    def put(self, kind: Kind, x: float, y: float, nets: str, heading: str = "r") -> None:
        """`nets` has a name for each pin, in the order that the kind lists them."""
        pins = [pin for pin in (*kind.pins, *kind.right) if pin]
        self._counts[kind.prefix] += 1
        ref = f"{kind.prefix}{100 * self.number + self._counts[kind.prefix]}"
        template = skidl.Part(name=kind.number, tool=skidl.SKIDL, dest=skidl.TEMPLATE, ref_prefix=kind.prefix, pins=[
            skidl.Pin(num=pin.number, name=pin.name, func=getattr(skidl.Pin.types, pin.kind)) for pin in pins])
        part = template(circuit=self.board.circuit, ref=ref, tag=ref, value=kind.value, footprint=kind.footprint)
        part.fields.update(Manufacturer=kind.maker, MPN=kind.number)
        for pin, name in zip(part.pins, nets.split(), strict=True):
            pin += self.board.circuit.NC if name == OPEN else self.net(name)
        self.placed.append(Placed(part, kind, x, y, heading))

    def port(self, net: str, x: float, y: float, heading: str = "r") -> None:
        """Where a wired net leaves the sheet."""
        self.ports.append((self.net(net).name, x, y, heading))
