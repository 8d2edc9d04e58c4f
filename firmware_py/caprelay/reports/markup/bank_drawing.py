"""A bank's three-line diagram as SVG.

Each location is `<g class="location" data-location="A-left">`, which holds a `rect` and four texts: its name, its
size, and those of classes `count` and `stress`. Colours are plain attributes, so a page's own CSS overrides them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from caprelay.bank.branch import Branch
from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import PHASES, Location
from caprelay.bank.nameplate import Auxiliary
from caprelay.bank.roles import is_current
from caprelay.relay.events import counted
from caprelay.reports.markup.bank_layout import COLUMN, BankLayout
from caprelay.reports.markup.tags import Html, svg, tag

_BOX_WIDTH, _BOX_HEIGHT = 84, 100
_SENSOR_COLOUR = "#1467b3"
_TONES = {"good": "#17663a", "warn": "#c47f00", "bad": "#c62f23"}
# The VTs that span several lines, row by row, with the lines that each one touches.
_BUS_ROWS: tuple[dict[str, tuple[int, ...]], ...] = (
    {"vab": (0, 1), "vbc": (1, 2)}, {"vca": (0, 2)}, {"v3v0": (0, 1, 2)})


def _size(branch: Branch) -> list[str]:
    """Such as "2 strings of", "6 groups of", "3 units"."""
    widths = branch.widths
    units = f"{min(widths)} to {max(widths)} units" if widths else counted(branch.parallel_units, "unit")
    strings = [f"{branch.strings} strings of"] if branch.strings > 1 else []
    return [*strings, f"{counted(branch.groups, 'group')} of", units]


class _Drawing:
    """Drawn from the bus downwards; `y` is how far it has come."""

    def __init__(self, circuit: Circuit, wired: Collection[str], notes: Mapping[str, str],
                 tones: Mapping[str, str]) -> None:
        self.circuit, self.bank, self.wired, self.notes, self.tones = circuit, circuit.bank, wired, notes, tones
        self.layout = BankLayout(circuit, 48 if "vod" in wired else 20 if self.bank.connection == "delta" else 0)
        self.wires: list[str] = []
        self.parts: list[Html] = []
        self.boxes: dict[Location, Html] = {}
        self.y = self.rail_y = 0

    def text(self, text: str, x: int, y: int, anchor: str = "start", **style: object) -> None:
        self.parts.append(tag("text", text, x=x, y=y, text_anchor=anchor, **style))

    def dot(self, x: int, y: int) -> None:
        self.parts.append(tag("circle", cx=x, cy=y, r=2.8))

    def sensor(self, role: str, x: int, y: int, *, above: bool = False, leads: str = "") -> None:
        """A CT is a ring around its wire. A VT is a diamond on its node, or on `leads` between its nodes."""
        if role not in self.wired:
            return
        shape = (tag("circle", cx=x, cy=y, r=7, fill="none", stroke=_SENSOR_COLOUR, stroke_width=2)
                 if is_current(role) else tag("path", d=f"M{x} {y - 6}l6 6l-6 6l-6 -6z"))
        dashes = tag("path", d=leads, fill="none", stroke=_SENSOR_COLOUR, stroke_dasharray="3 3") if leads else None
        label = tag("text", role.upper(), x=x if above else x + 11, y=y - 11 if above else y + 4,
                    text_anchor="middle" if above else None, font_size=12, font_weight=600)
        self.parts.append(tag("g", dashes, shape, label, fill=_SENSOR_COLOUR, class_="sensor", data_role=role))

    def capacitor(self, x: int, y: int) -> None:
        """Thirty high."""
        self.wires.append(f"M{x} {y}v12m-11 0h22m-22 6h22m-11 0v12")

    def reactor(self, x: int, y: int) -> None:
        """Forty high."""
        self.wires.append(f"M{x} {y}" + "a6 5 0 0 1 0 10" * 4)

    def resistor(self, x: int, top_y: int, bottom_y: int) -> None:
        middle_y = (top_y + bottom_y) // 2
        self.wires.append(f"M{x} {top_y}V{middle_y - 12}m-4 0h8v24h-8zm4 24V{bottom_y}")

    def rail(self, xs: Collection[int], y: int) -> None:
        self.wires.append(f"M{min(xs)} {y}H{max(xs)}")
        for x in set(xs) - {min(xs), max(xs)}:
            self.dot(x, y)

    def box(self, location: Location, x: int, y: int) -> None:
        branch, tone = self.circuit.branches[location], self.tones.get(location.label)
        colour = _TONES.get(tone or "")
        count, _, stress = self.notes.get(location.label, "").partition("\n")
        size = [counted(branch.n_units, "unit")] if count else _size(branch)
        name = location.name
        name = name.replace("auxiliary", "aux.") if location.section else name
        self.boxes[location] = tag(
            "g",
            tag("title", f"{location.label}: {' '.join(_size(branch))}"),
            tag("rect", x=x - _BOX_WIDTH // 2, y=y, width=_BOX_WIDTH, height=_BOX_HEIGHT, rx=6,
                fill=colour or "currentColor", fill_opacity=0.16 if colour else 0.04,
                stroke=colour or "currentColor", stroke_width=3 if colour else 1),
            tag("path", d=f"M{x} {y}v11m-12 0h24m-24 6h24m-12 0v8", stroke="currentColor", stroke_width=1.6),
            tag("text", name, x=x, y=y + 42, font_weight=700, font_size=12 if len(name) > 8 else 13,
                textLength=_BOX_WIDTH - 8 if len(name) > 10 else None, lengthAdjust="spacingAndGlyphs"),
            tag("text", [tag("tspan", line, x=x, y=y + 58 + 14 * row) for row, line in enumerate(size)],
                font_size=11, opacity=0.75),
            tag("text", count, x=x, y=y + 77, font_size=12, font_weight=700, class_="note count"),
            tag("text", stress, x=x, y=y + 92, font_size=12, class_="stress"),
            text_anchor="middle", class_="location", data_location=location.label, data_tone=tone,
        )

    def bus(self) -> None:
        """The three lines, down to their CTs."""
        xs, y = [self.layout.feeder_x(index) for index in range(3)], 33
        for phase, x in zip(PHASES, xs, strict=True):
            self.text(phase, x, 15, "middle", font_size=16, font_weight=700)
            self.sensor(f"v{phase.lower()}", x, y)
        for row in (row for row in _BUS_ROWS if any(role in self.wired for role in row)):
            y += 28 if y > 33 or {"va", "vb", "vc"} & set(self.wired) else 12
            for role in (role for role in row if role in self.wired):
                touched = [xs[line] for line in row[role]]
                self.sensor(role, touched[0] + (xs[1] - xs[0]) // 2, y, above=True,
                            leads=f"M{touched[0]} {y}H{touched[-1]}")
                for x in touched:
                    self.dot(x, y)
        for phase, x in zip(PHASES, xs, strict=True):
            self.wires.append(f"M{x} 22V{y + 39}")
            self.sensor(f"i{phase.lower()}", x, y + 24)
        self.y = y + 39

    def tuning(self, index: int) -> int:
        """One phase's reactor or tuning section. Returns where it ends."""
        bank, x, y = self.bank, self.layout.feeder_x(index), self.y
        if not bank.reactor_mh:
            return y
        self.reactor(x, y)
        self.text(f"{bank.reactor_mh:g} mH", x + 11, y + 24, font_size=12)
        if bank.reactor_parallel_ohm and bank.filter != "c-type":
            self.wires.append(f"M{x} {y}h-18m0 40h18")
            self.resistor(x - 18, y, y + 40)
        return self.auxiliary(bank.auxiliary, index, y + 40) if bank.auxiliary else y + 40

    def auxiliary(self, auxiliary: Auxiliary, index: int, start_y: int) -> int:
        x, phase = self.layout.feeder_x(index), self.circuit.phases[index]
        halves = [place for place in self.circuit.locations if place.is_auxiliary and place.phase == phase]
        xs = [x] if len(halves) == 1 else [x - COLUMN // 2, x + COLUMN // 2]
        top_y = start_y + (14 if len(halves) == 1 else 24)
        end_y = top_y + _BOX_HEIGHT + 24
        self.wires.append(f"M{x} {start_y}V{top_y}")
        for place, column_x in zip(halves, xs, strict=True):
            self.wires.append(f"M{column_x} {top_y}v12m0 {_BOX_HEIGHT}v12")
            self.box(place, column_x, top_y + 12)
        self.sensor(f"ix{phase.lower()}", x - 26, top_y, above=True)
        beside, others = xs[0] - 60, []
        if auxiliary.reactor_mh:
            others.append(beside)
            self.wires.append(f"M{beside} {top_y}v42m0 40V{end_y}")
            self.reactor(beside, top_y + 42)
        if auxiliary.parallel_ohm:
            others.append(beside - 18)
            self.resistor(beside - 18, top_y, end_y)
        self.rail([x, *xs, *others], top_y)
        if self.bank.filter == "c-type":
            others.append(beside)
            self.wires.append(f"M{x} {self.y}H{beside}")
            self.dot(x, self.y)
            self.resistor(beside, self.y, end_y)
        self.rail([x, *xs, *others], end_y)
        self.dot(x, end_y)
        return end_y

    def feeders(self) -> None:
        double = self.bank.connection == "double-wye"
        y = max(self.tuning(index) for index in range(3))
        self.rail_y = y + (20 if self.bank.auxiliary else 8)
        step = 22 if "iha" in self.wired else 12
        self.y = self.rail_y + 16 + 2 * step * double + 16 * bool(self.circuit.string_roles)
        for index, phase in enumerate(self.circuit.phases):
            x, ends = self.layout.feeder_x(index), self.layout.xs(phase)
            rail_y = self.rail_y + step * index * double
            self.wires.append(f"M{x} {y}V{rail_y}" + "".join(f"M{end} {rail_y}V{self.y}" for end in ends))
            self.rail([x, *ends], rail_y)
            if double:
                self.sensor(f"ih{phase.lower()}", self.layout.xs(phase, "left")[-1] + 24, rail_y, above=True)
        for role, place in self.circuit.string_roles.items():
            self.sensor(role, self.layout.columns[place], self.y - 15)

    def legs(self) -> None:
        bridge = self.bank.connection == "h-bridge"
        divided = any(location.position for location in self.circuit.locations)
        top_y = self.y + _BOX_HEIGHT
        tap_y = top_y + (26 if bridge else 16)
        end_y = tap_y + (18 + _BOX_HEIGHT + 16 if divided else 42 if self.bank.tap_uf else 4)
        for column, x in self.layout.columns.items():
            own = [place for place in self.circuit.locations if place._replace(position=None) == column]
            for location, y in zip(own, (self.y, tap_y + 18), strict=False):
                self.box(location, x, y)
            phase, leg = column.phase, self.layout.xs(column.phase, column.section)
            if len(own) == 2:
                self.wires.append(f"M{x} {top_y}V{tap_y + 18}m0 {_BOX_HEIGHT}V{end_y}")
            elif not self.bank.tap_uf:
                self.wires.append(f"M{x} {top_y}V{end_y}")
            elif x == leg[-1]:
                self.wires.append(f"M{x} {top_y}V{tap_y + 6}m0 30V{end_y}")
                self.capacitor(x, tap_y + 6)
            else:
                self.wires.append(f"M{x} {top_y}V{tap_y}H{leg[-1]}")
            if not bridge and x == leg[-1]:
                self.sensor(f"vt{(column.section or '')[:1]}{phase.lower()}", x, tap_y)
            elif bridge and column.section == "right":
                self.wires.append(f"M{x} {tap_y}h{-COLUMN}")
                self.dot(x - COLUMN, tap_y)
                self.dot(x, tap_y)
                self.sensor(f"ih{phase.lower()}", x - COLUMN // 2, tap_y, above=True)
                self.sensor(f"vt{phase.lower()}", x, tap_y)
        # Each phase has a discharge coil. Where there is no room between the legs, the last stands for all.
        xs = self.layout.xs()
        leads = "".join(f"M{x} {self.y - 6}h54V{end_y}h-54" for x in (xs if len(xs) == 3 else xs[-1:]))
        self.sensor("vod", xs[-1] + 54, (self.y + end_y) // 2, leads=leads)
        self.y = end_y

    def delta(self) -> None:
        """The foot of each leg goes up to the next line."""
        first, y = self.layout.xs(self.circuit.phases[0])[0], self.y
        for phase, following in zip(self.circuit.phases, (*self.circuit.phases[1:], None), strict=True):
            xs, head = self.layout.xs(phase), self.layout.xs(following)[0] if following else first
            foot_y = y if following else y + 16
            self.rail([*xs, head - 58 if following else xs[0]], y)
            self.wires.append(f"M{xs[0]} {y}V{foot_y}H{head - 58}V{self.rail_y}H{head}")
            self.dot(head, self.rail_y)
        self.y += 26

    def neutral(self) -> None:
        layout, y = self.layout, self.y
        feet = {leg: layout.xs(*leg)[-1:] if self.bank.tap_uf else layout.xs(*leg)
                for leg in ((column.phase, column.section) for column in layout.columns)}
        xs = sorted(x for own in feet.values() for x in own)
        if self.bank.connection == "double-wye":
            left = [x for x in xs if x <= layout.xs(section="left")[-1]]
            right, middle = xs[len(left) :], layout.xs(section="right")[0] - (COLUMN + 26) // 2
            for star in (left, right) if self.bank.grounding == "isolated" else (xs,):
                self.rail(star, y)
            self.sensor("vnn", middle, y, above=True, leads=f"M{left[-1]} {y}H{right[0]}")
            self.sensor("in", middle, y, above=True)
        else:
            middle = layout.centre
            self.rail(xs, y)
        if not self.bank.floats:
            self.ground(middle)
            return
        if "vn" in self.wired:
            self.wires.append(f"M{xs[1]} {y}v18")
            self.sensor("vn", xs[1], y + 20)
        self.y += 32

    def ground(self, x: int) -> None:
        bank, y = self.bank, self.y + 24
        self.dot(x, self.y)
        self.wires.append(f"M{x} {self.y}v24")
        if bank.neutral_uf or bank.neutral_ohm:
            self.sensor("vn", x, y - 5)
            if bank.neutral_uf:
                self.capacitor(x, y + 6)
                self.wires.append(f"M{x} {y}v6m0 30v10")
            else:
                self.resistor(x, y, y + 46)
            self.text(f"{bank.neutral_uf:g} µF" if bank.neutral_uf else f"{bank.neutral_ohm:g} Ω", x - 17, y + 26,
                      "end", font_size=12)
            y += 46
        self.sensor("ig", x, y)
        self.wires.append(f"M{x} {y}v16m-13 0h26m-21 5h16m-11 5h6")
        self.y = y + 32


def draw_bank(circuit: Circuit, wired: Collection[str] = (), *, notes: Mapping[str, str] | None = None,
              tones: Mapping[str, str] | None = None) -> Html:
    """`wired` holds the roles whose transformers are shown. By location label, `notes` gives one or two
    lines of about twelve letters for its box, and `tones` marks it "good", "warn" or "bad".

    The class `narrow` on its wires says that the middle 70 % of the sheet holds all of it.
    """
    drawing = _Drawing(circuit, wired, notes or {}, tones or {})
    drawing.bus()
    drawing.feeders()
    drawing.legs()
    (drawing.delta if circuit.bank.connection == "delta" else drawing.neutral)()
    wires = tag("path", d="".join(drawing.wires), fill="none", stroke="currentColor", stroke_width=1.6,
                class_="narrow" if drawing.layout.is_narrow else None)
    return svg(drawing.layout.width, drawing.y, f"Diagram of {circuit.bank.name}", wires,
               [drawing.boxes[place] for place in circuit.locations], drawing.parts, class_="bank")
