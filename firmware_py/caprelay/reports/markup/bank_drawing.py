"""A bank's three-line diagram as SVG.

Each location is `<g class="location" data-location="A-left">`, which holds a `rect` and two lines
of text, of classes `count` and `stress`. Colours are plain attributes, so a page's own CSS overrides them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import PHASES, Location, Phase
from caprelay.bank.nameplate import Section
from caprelay.reports.markup.tags import Html, svg, tag

_WIDTH = 600
_CENTRE = _WIDTH // 2
_BOX_WIDTH, _BOX_HEIGHT = 84, 100
_SENSOR_COLOUR = "#1467b3"
_TONES = {"good": "#17663a", "warn": "#c47f00", "bad": "#c62f23"}


class _Drawing:
    """Drawn from the bus downwards; `y` is how far it has come."""

    def __init__(self, circuit: Circuit, wired: Collection[str]) -> None:
        self.circuit, self.bank, self.wired = circuit, circuit.bank, wired
        self.wires: list[str] = []
        self.parts: list[Html] = []
        self.y = 0

    def leg_x(self, phase: Phase, section: Section | None) -> int:
        offset, side = PHASES.index(phase) - 1, {None: 0, "left": -1, "right": 1}[section]
        if self.bank.connection == "double-wye":
            return _CENTRE + 154 * side + 94 * offset
        return _CENTRE + (196 if side else 150) * offset + 46 * side

    def legs(self) -> list[tuple[Phase, Section | None, int]]:
        return [(phase, section, self.leg_x(phase, section)) for phase in PHASES for section in self.bank.sections]

    def text(self, text: str, x: int, y: int, anchor: str = "start", **style: object) -> None:
        self.parts.append(tag("text", text, x=x, y=y, text_anchor=anchor, **style))

    def dot(self, x: int, y: int) -> None:
        self.parts.append(tag("circle", cx=x, cy=y, r=2.8))

    def sensor(self, role: str, x: int, y: int, *, above: bool = False) -> None:
        """A CT is a ring around its wire, and a VT a diamond on its node."""
        if role not in self.wired:
            return
        shape = (tag("circle", cx=x, cy=y, r=7, fill="none", stroke=_SENSOR_COLOUR, stroke_width=2)
                 if role.startswith("i") else tag("path", d=f"M{x} {y - 6}l6 6l-6 6l-6 -6z"))
        label = tag("text", role.upper(), x=x if above else x + 11, y=y - 11 if above else y + 4,
                    text_anchor="middle" if above else None, font_size=12, font_weight=600)
        self.parts.append(tag("g", shape, label, fill=_SENSOR_COLOUR, class_="sensor", data_role=role))

    def capacitor(self, x: int, y: int) -> None:
        """Thirty high."""
        self.wires.append(f"M{x} {y}v12m-11 0h22m-22 6h22m-11 0v12")

    def feeders(self) -> None:
        double = self.bank.connection == "double-wye"
        for index, phase in enumerate(PHASES):
            ends = [self.leg_x(phase, section) for section in self.bank.sections]
            x, y = _CENTRE + 94 * (index - 1) if double else sum(ends) // len(ends), 72
            self.text(phase, x, 15, "middle", font_size=16, font_weight=700)
            self.wires.append(f"M{x} 22V{y}")
            self.sensor(f"v{phase.lower()}", x, 33)
            self.sensor(f"i{phase.lower()}", x, 57)
            if self.bank.reactor_mh:
                self.wires.append(f"M{x} {y}" + "a6 5 0 0 1 0 10" * 4)
                if self.bank.reactor_parallel_ohm:
                    self.wires.append(f"M{x} {y}h-18v8m-4 0h8v24h-8zm4 24v8h18")
                self.text(f"{self.bank.reactor_mh:g} mH", x + 11, y + 24, font_size=12)
                y += 40
            rail_y, self.y = y + 8 + 12 * index * double, y + 24 + 24 * double
            self.wires.append(f"M{x} {y}V{rail_y}M{ends[0]} {self.y}V{rail_y}H{ends[-1]}V{self.y}")
            if len(ends) == 2:
                self.dot(x, rail_y)
            if double:
                self.sensor(f"ih{phase.lower()}", ends[0] + 20, rail_y, above=True)

    def box(self, location: Location, x: int, y: int, note: str, tone: str | None) -> None:
        branch, colour = self.circuit.branches[location], _TONES.get(tone or "")
        count, _, stress = note.partition("\n")
        size = f"{branch.groups}S×{branch.parallel_units}P" + (f"×{branch.strings}R" if branch.strings > 1 else "")
        self.parts.append(tag(
            "g",
            tag("title", f"{location.label}: {branch.strings} string(s) of {branch.groups} group(s) of "
                         f"{branch.parallel_units} unit(s)"),
            tag("rect", x=x - _BOX_WIDTH // 2, y=y, width=_BOX_WIDTH, height=_BOX_HEIGHT, rx=6,
                fill=colour or "currentColor", fill_opacity=0.16 if colour else 0.04,
                stroke=colour or "currentColor", stroke_width=3 if colour else 1),
            tag("path", d=f"M{x} {y}v11m-12 0h24m-24 6h24m-12 0v8", stroke="currentColor", stroke_width=1.6),
            tag("text", " ".join(filter(None, location)), x=x, y=y + 42, font_weight=700,
                font_size=10 if location.section and location.position else 13),
            tag("text", size, x=x, y=y + 58, font_size=11, opacity=0.75),
            tag("text", count, x=x, y=y + 77, font_size=12, font_weight=700, class_="note count"),
            tag("text", stress, x=x, y=y + 92, font_size=12, class_="stress"),
            text_anchor="middle", class_="location", data_location=location.label, data_tone=tone,
        ))

    def strings(self, notes: Mapping[str, str], tones: Mapping[str, str]) -> None:
        bridge = self.bank.connection == "h-bridge"
        divided = any(location.position for location in self.circuit.locations)
        tap_y = self.y + _BOX_HEIGHT + (26 if bridge else 16)
        end_y = tap_y + (18 + _BOX_HEIGHT + 16 if divided else 42 if self.bank.tap_uf else 4)
        for phase, section, x in self.legs():
            own = [place for place in self.circuit.locations if place[:2] == (phase, section)]
            for location, y in zip(own, (self.y, tap_y + 18), strict=False):
                self.box(location, x, y, notes.get(location.label, ""), tones.get(location.label))
            top_y = self.y + _BOX_HEIGHT
            if len(own) == 2:
                self.wires.append(f"M{x} {top_y}V{tap_y + 18}m0 {_BOX_HEIGHT}V{end_y}")
            elif self.bank.tap_uf:
                self.wires.append(f"M{x} {top_y}V{tap_y + 6}m0 30V{end_y}")
                self.capacitor(x, tap_y + 6)
            else:
                self.wires.append(f"M{x} {top_y}V{end_y}")
            if not bridge:
                self.sensor(f"vt{(section or '')[:1]}{phase.lower()}", x, tap_y)
            elif section == "right":
                self.wires.append(f"M{x} {tap_y}H{self.leg_x(phase, 'left')}")
                self.dot(self.leg_x(phase, "left"), tap_y)
                self.dot(x, tap_y)
                self.sensor(f"ih{phase.lower()}", x - 46, tap_y, above=True)
                self.sensor(f"vt{phase.lower()}", x, tap_y)
        self.y = end_y

    def neutral(self) -> None:
        xs, y = sorted(x for _, _, x in self.legs()), self.y
        isolated = self.bank.grounding == "isolated"
        for star in (xs[:3], xs[3:]) if isolated else (xs,):
            self.wires.append(f"M{star[0]} {y}H{star[-1]}")
            for x in star[1:-1]:
                self.dot(x, y)
        if isolated and "vnn" in self.wired:
            self.parts.append(tag("path", d=f"M{xs[2]} {y}H{xs[3]}", stroke=_SENSOR_COLOUR, stroke_dasharray="3 3"))
            self.sensor("vnn", _CENTRE, y, above=True)
        self.sensor("in", _CENTRE, y, above=True)
        if self.bank.grounding in ("ungrounded", "isolated"):
            if "vn" in self.wired:
                self.wires.append(f"M{xs[1]} {y}v18")
                self.sensor("vn", xs[1], y + 20)
            self.y += 32
            return
        self.dot(_CENTRE, y)
        self.wires.append(f"M{_CENTRE} {y}v24")
        y += 24
        if self.bank.neutral_uf:
            self.sensor("vn", _CENTRE, y - 5)
            self.capacitor(_CENTRE, y)
            self.text(f"{self.bank.neutral_uf:g} µF", _CENTRE - 17, y + 19, "end", font_size=12)
            y += 30
        self.sensor("ig", _CENTRE, y)
        self.wires.append(f"M{_CENTRE} {y}v16m-13 0h26m-21 5h16m-11 5h6")
        self.y = y + 32


def draw_bank(circuit: Circuit, wired: Collection[str] = (), *, notes: Mapping[str, str] | None = None,
              tones: Mapping[str, str] | None = None) -> Html:
    """`wired` holds the roles whose transformers are shown. By location label, `notes` gives one or two
    lines of about twelve letters for its box, and `tones` marks it "good", "warn" or "bad"."""
    drawing = _Drawing(circuit, wired)
    drawing.feeders()
    drawing.strings(notes or {}, tones or {})
    drawing.neutral()
    wires = tag("path", d="".join(drawing.wires), fill="none", stroke="currentColor", stroke_width=1.6)
    return svg(_WIDTH, drawing.y, f"Diagram of {circuit.bank.name}", wires, drawing.parts, class_="bank")
