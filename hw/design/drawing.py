"""Draws a sheet as SVG. The places are the description's, and every connection is read from SKiDL's nets."""

from __future__ import annotations

from collections import defaultdict
from html import escape

from .routing import Point, Wire, junctions, route
from .sheet import Placed, Sheet

_GRID_PX, _LETTER = 16, 0.46  # a letter's width is in grid steps
_HEADINGS = {"r": (1, 0), "l": (-1, 0), "u": (0, -1), "d": (0, 1)}
_OPPOSITE = dict(zip("rlud", "lrdu", strict=True))
_TRIANGLE = "M0 0H1.5M1.5 -.55V.55L2.5 0ZM2.5 0H4"
# Two-pin symbols run from (0, 0) to (4, 0).
_SYMBOLS = {
    "resistor": "M0 0H1M1 -.35H3V.35H1ZM3 0H4",
    "capacitor": "M0 0H1.8M1.8 -.6V.6M2.2 -.6V.6M2.2 0H4",
    "diode": f"{_TRIANGLE}M2.5 -.55V.55",
    "zener": f"{_TRIANGLE}M2.25 -.7L2.5 -.55V.55L2.75 .7",
    "tvs": "M0 0H1.2M1.2 -.5V.5L2.8 -.5V.5ZM2.8 0H4M1.8 -.65L2 -.5V.5L2.2 .65",
}
_MOSFET = "M0 0H1.6M1.6 -.8V.8M2 -1V1M2 -.7H3V-2M2 .7H3V2M3 .7V0H2M2.5 -.25L2 0L2.5 .25"
_OP_AMP = "M0 0H1M0 2H1M1 -1V3L5 1ZM5 1H6M3 0V-1M3 2V3M1.3 0H1.9M1.6 -.3V.3M1.3 2H1.9"
_OP_AMP_NUMBERS = ((0.6, -0.45), (0.6, 1.55), (5.4, 0.55), (3.4, -0.5), (3.4, 2.5))
_GROUND = "M0 0V.5M-.6 .5H.6M-.38 .75H.38M-.15 1H.15"


def _is_rail(net: str) -> bool:
    return net == "GND" or net[0] in "+-"


class _Canvas:
    def __init__(self) -> None:
        self.shapes: list[str] = []
        self.extent: list[Point] = []
        self.bodies: list[Wire] = []

    def path(self, data: str, at: Point = (0, 0), heading: str = "r", style: str = "part") -> None:
        dx, dy = _HEADINGS[heading]
        self.shapes.append(f'<path class="{style}" transform="matrix({dx} {dy} {-dy} {dx} {at[0]:g} {at[1]:g})" '
                           f'd="{data}"/>')

    def text(self, words: str, x: float, y: float, anchor: str = "middle", style: str = "label") -> None:
        self.shapes.append(f'<text class="{style}" x="{x * _GRID_PX:g}" y="{(y + 0.27) * _GRID_PX:g}" '
                           f'text-anchor="{anchor}">{escape(words)}</text>')
        width = _LETTER * len(words)
        left = x - width * {"start": 0, "middle": 0.5, "end": 1}[anchor]
        self.extent += [(left, y), (left + width, y)]

    def name(self, item: Placed, x: float, ys: tuple[float, float], anchor: str) -> None:
        self.text(item.part.ref, x, ys[0], anchor)
        self.text(item.kind.value, x, ys[1], anchor)

    def label(self, net: str, at: Point, heading: str) -> None:
        (x, y), (dx, dy) = at, _HEADINGS[heading]
        if net == "GND":
            self.path(f"M0 0H{dx}", at, style="wire")
            self.path(_GROUND, (x + dx, y), style="wire")
            self.extent.append((x + dx, y + 1))
        else:
            self.path("M0 0H.5" + "M.5 -.4V.4" * _is_rail(net), at, heading, "wire")
            self.text(net, x + 0.8 * dx, y + 1.1 * dy, {1: "start", 0: "middle", -1: "end"}[dx], "net")


def _draw_box(canvas: _Canvas, item: Placed) -> list[tuple[Point, str]]:
    sides, places = (item.kind.pins, item.kind.right), []
    width = max(4, 2 + round(_LETTER * sum(max((len(pin.name) for pin in side if pin), default=0) for side in sides)))
    width, height = width + (width == 4 and all(sides)), 2 * max(map(len, sides)) + 1
    canvas.path(f"M0 0H{width}V{height - 1}H0Z", (item.x, item.y + 1), style="box")
    canvas.bodies.append(((item.x - 0.9, item.y + 1), (item.x + width + 0.9, item.y + height)))
    canvas.name(item, item.x + width / 2, (item.y - 0.5, item.y + 0.4), "middle")
    canvas.extent.append((item.x, item.y + height))
    for side, edge, heading in zip(sides, (item.x, item.x + width), "lr", strict=True):
        outward = _HEADINGS[heading][0]
        for y, pin in ((item.y + 2 * row, pin) for row, pin in enumerate(side, 1) if pin):
            canvas.path("M0 0H1", (edge, y), heading)
            canvas.text(pin.name, edge - 0.3 * outward, y, "end" if heading == "r" else "start")
            canvas.text(str(pin.number), edge + 0.55 * outward, y - 0.45, style="number")
            places.append(((edge + outward, y), heading))
    return places


def _draw_part(canvas: _Canvas, item: Placed) -> list[tuple[Point, str]]:
    """Returns each pin's end, and the way that it points."""
    x, y, symbol = item.x, item.y, item.kind.symbol
    if symbol == "box":
        return _draw_box(canvas, item)
    if symbol == "mosfet":
        canvas.path(_MOSFET, (x, y))
        canvas.bodies.append(((x + 0.1, y - 1), (x + 3, y + 1)))
        canvas.name(item, x + 3.5, (y - 0.45, y + 0.45), "start")
        return [((x, y), "l"), ((x + 3, y - 2), "u"), ((x + 3, y + 2), "d")]
    if symbol == "op_amp":
        canvas.path(_OP_AMP, (x, y))
        canvas.bodies.append(((x + 0.1, y - 0.9), (x + 5.9, y + 2.9)))
        canvas.name(item, x - 0.2, (y - 2.9, y - 2), "middle")
        for pin, (dx, dy) in zip(item.part.pins, _OP_AMP_NUMBERS, strict=True):
            canvas.text(str(pin.num), x + dx, y + dy, style="number")
        return [((x, y), "l"), ((x, y + 2), "l"), ((x + 6, y + 1), "r"), ((x + 3, y - 1), "u"), ((x + 3, y + 3), "d")]
    dx, dy = _HEADINGS[item.heading]
    canvas.path(_SYMBOLS[symbol], (x, y), item.heading)
    canvas.bodies.append(((x + 0.1 * dx, y + 0.1 * dy), (x + 3.9 * dx, y + 3.9 * dy)))
    if dx:
        canvas.name(item, x + 2 * dx, (y - 1.1, y + 1.1), "middle")
    else:
        canvas.name(item, x + 0.9, (y + 2 * dy - 0.45, y + 2 * dy + 0.45), "start")
    return [((x, y), _OPPOSITE[item.heading]), ((x + 4 * dx, y + 4 * dy), item.heading)]


def _draw_nets(canvas: _Canvas, sheet: Sheet, ends: dict[str, list[tuple[Point, str]]]) -> None:
    wired, labelled = {}, []
    for net, places in ends.items():
        points = [point for point, _ in places]
        ports = [((x, y), heading) for name, x, y, heading in sheet.ports if name == net]
        if sheet.wired and not _is_rail(net) and len(points + ports) > 1:
            wired[net], places = points + [point for point, _ in ports], ports
        else:
            labelled += points
        for point, heading in dict(places).items():
            canvas.label(net, point, "l" if points.count(point) > 1 else heading)
    for net, wires in route(wired, canvas.bodies, labelled).items():
        canvas.path("".join(f"M{a[0]:g} {a[1]:g}L{b[0]:g} {b[1]:g}" for a, b in wires), style="wire")
        for point in sorted(junctions(wires, wired[net])):
            canvas.path("M0 0h.001", point, style="joint")


def draw(sheet: Sheet, copies: list[int]) -> str:
    """`copies` are the numbers of the sheets that look like it."""
    canvas, ends = _Canvas(), defaultdict(list)
    for item in sheet.placed:
        for pin, (point, heading) in zip(item.part.pins, _draw_part(canvas, item), strict=True):
            canvas.extent.append(point)
            if pin.net is sheet.board.circuit.NC:
                canvas.path("M0 0H.4M.15 -.25L.65 .25M.15 .25L.65 -.25", point, heading, "wire")
            else:
                ends[pin.net.name].append((point, heading))
    _draw_nets(canvas, sheet, ends)
    left, top = (min(values) for values in zip(*canvas.extent, strict=True))
    which = f"sheets {copies[0]} to {copies[-1]}" if len(copies) > 1 else f"sheet {sheet.number}"
    canvas.text(f"{sheet.board.title}, {which}: {sheet.title}", left, top - 3.5, "start", "title")
    canvas.text(sheet.note, left, top - 2.3, "start")
    right, bottom = (max(values) for values in zip(*canvas.extent, strict=True))
    x, y, width, height = (round(_GRID_PX * value) for value in (left - 1, top - 5, right - left + 3, bottom - top + 6))
    paths = "\n".join(shape for shape in canvas.shapes if shape.startswith("<path"))
    texts = "\n".join(shape for shape in canvas.shapes if shape.startswith("<text"))
    size = f'width="{width}" height="{height}"'
    return f"""<svg xmlns="http://www.w3.org/2000/svg" viewBox="{x} {y} {width} {height}" {size}>
<style>path{{fill:none;stroke:#222;stroke-width:.09;stroke-linecap:round;stroke-linejoin:round}}.box{{fill:#fdf8e4}}
.wire,.joint{{stroke:#176b3a}}.joint{{stroke-width:.42}}text{{font:12px sans-serif;fill:#222}}.net{{fill:#1a4f9c}}
.number{{font-size:9px;fill:#666}}.title{{font-size:13px;font-weight:bold}}</style>
<rect x="{x}" y="{y}" {size} fill="#fff"/>
<g transform="scale({_GRID_PX})">
{paths}
</g>
{texts}
</svg>
"""
