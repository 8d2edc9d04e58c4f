"""A scenario solved by ngspice, as a check on the simulator.

Only the system behind the bus is taken from the simulator's network. The bank is drawn from its nameplate, with
a capacitor and a switch for each element that fails, so it shares nothing with bank/circuit.py or the racks.
"""

import itertools
import math
import subprocess

import numpy as np

from caprelay.bank.nameplate import side
from caprelay.common.samples import Block
from caprelay.simulator.bank_model import NEUTRAL_VT_OHM, REACTOR_Q
from caprelay.simulator.instruments import rating
from caprelay.simulator.solver import ANTI_ALIAS_CUTOFF

LEAD_IN_CYCLES = 12
OVERSAMPLING = 8


class Netlist:
    def __init__(self, zone, scenario, network):
        self.bank, self.unit, self.scenario = zone.bank, zone.unit, scenario
        self.lead_in_s = LEAD_IN_CYCLES / zone.bank.frequency_hz
        self.cards, self.probes = [], {}
        self._numbers = itertools.count(1)
        self._wired, self._tops = zone.channels.analog, {phase: self.node() for phase in "ABC"}
        self._system(network)
        for phase in "ABC":
            self._phase(phase)
        self._neutral()

    def node(self):
        return f"x{next(self._numbers)}"

    def card(self, letter, *fields):
        name = f"{letter}{next(self._numbers)}"
        self.cards.append(" ".join(map(str, (name, *fields))))
        return name

    def meter(self, a, b):
        return f"i({self.card('v', a, b, 0)})"

    def switch(self, a, b, time_s, closes):
        control, at_s = self.node(), self.lead_in_s + time_s
        self.card("v", control, 0, f"pwl(0 {int(not closes)} {at_s} {int(not closes)} {at_s + 1e-6} {int(closes)})")
        self.card("s", a, b, control, 0, "contact")

    def _system(self, network):
        def outside(part):
            return not any(node.startswith(f"{self.bank.name}:") for node in (part.a, part.b))

        def ends(part):
            return ["0" if node == "ground" else node.replace(" ", "_") for node in (part.a, part.b)]

        for resistor in filter(outside, network.resistors):
            self.card("r", *ends(resistor), resistor.ohm)
        for coil in filter(outside, network.inductors):
            (a, b), middle = ends(coil), self.node()
            self.card("r", a, middle, coil.ohm)
            self.card("l", middle, b, coil.henries)
        for emf in network.emfs:
            omega = 2 * math.pi * self.bank.frequency_hz
            waves = [f"{math.sqrt(2) * abs(v)}*cos({order * omega}*time+({np.angle(v)}))"
                     for order, v in emf.volts.items()]
            self.card("b", *ends(emf), f"v=min(1,time/{self.lead_in_s / 4})*({'+'.join(waves)})")

    def _reactor(self, a, b, millihenries, damped):
        henries, middle = millihenries * 1e-3, b if damped else self.node()
        self.card("l", a, middle, henries)
        if not damped:
            self.card("r", middle, b, 2 * math.pi * self.bank.frequency_hz * henries / REACTOR_Q)

    def _tuning(self, phase, terminal, top):
        bank, auxiliary = self.bank, self.bank.auxiliary
        middle = self.node() if auxiliary else top
        self._reactor(terminal, middle, bank.reactor_mh, bank.reactor_parallel_ohm)
        if bank.reactor_parallel_ohm:
            self.card("r", terminal, top if bank.filter == "c-type" else middle, bank.reactor_parallel_ohm)
        if not auxiliary:
            return
        halves, meters = ("-left", "-right") if "ixa" in self._wired else ("",), []
        for half in halves:
            meters.append(self.meter(middle, start := self.node()))
            widths = [auxiliary.parallel_units] * (auxiliary.strings // len(halves))
            self._branch(start, top, auxiliary.series_groups, widths, f"{phase}{half}-auxiliary", auxiliary.unit)
        self.probes[f"ix{phase.lower()}"] = "-".join(meters)
        if auxiliary.reactor_mh:
            self._reactor(middle, top, auxiliary.reactor_mh, auxiliary.parallel_ohm)
        if auxiliary.parallel_ohm:
            self.card("r", middle, top, auxiliary.parallel_ohm)

    def _leg(self, top, bottom, groups, section, label):
        widths, name = self.bank.widths(section), f"is{(section or '')[:1]}{label[0].lower()}"
        if f"{name}1" not in self._wired:
            self._branch(top, bottom, groups, widths, label, self.unit)
            return
        for number, width in enumerate(widths, 1):
            self.probes[f"{name}{number}"] = self.meter(top, start := self.node())
            self._branch(start, bottom, groups, [width], f"{label}-string{number}", self.unit)

    def _phase(self, phase):
        bank, p, top, following = self.bank, phase.lower(), self._tops[phase], "BCA"["ABC".index(phase)]
        terminal, delta = self.node() if bank.reactor_mh else top, bank.connection == "delta"
        self.probes[f"v{p}"] = f"v(bus_{phase})"
        self.probes[f"v{p}{following.lower()}"] = f"v(bus_{phase})-v(bus_{following})"
        self.probes[f"i{p}"] = self.meter(f"bus_{phase}", terminal)
        if bank.reactor_mh:
            self._tuning(phase, terminal, top)
        taps, legs = [], []
        for section in bank.sections:
            start, tap = self.node(), self.node()
            bottom = self._tops[following] if delta else f"star_{section or 'left'}"
            legs.append(self.meter(top, start))
            label = "-".join(filter(None, (phase + following * delta, section)))
            groups, lower = side(bank.series_groups, section), bank.lower_groups(section)
            if lower:
                self._leg(start, tap, groups - lower, section, f"{label}-upper")
                self._leg(tap, bottom, lower, section, f"{label}-lower")
            elif bank.tap_uf:
                self._leg(start, tap, groups, section, label)
                self.card("c", tap, bottom, side(bank.tap_uf, section) * 1e-6)
            else:
                self._leg(start, bottom, groups, section, label)
            taps.append(tap)
            self.probes[f"vt{(section or '')[:1]}{p}"] = f"v({tap})"
        self.probes[f"ih{p}"] = "-".join(legs)
        if bank.connection == "h-bridge":
            self.probes[f"ih{p}"], self.probes[f"vt{p}"] = self.meter(*taps), f"v({taps[0]})"

    def _neutral(self):
        bank = self.bank
        self.probes["v3v0"] = "v(bus_A)+v(bus_B)+v(bus_C)"
        self.probes["vod"] = "+".join(f"v({top})-v(common)" for top in self._tops.values())
        if bank.connection == "delta":
            return
        if bank.grounding == "isolated":
            self.probes["vnn"] = "v(star_left)-v(star_right)"
            return
        left, right = self.meter("star_left", "common"), self.meter("star_right", "common")
        self.probes["in"] = left if bank.grounding == "ungrounded" else f"{left}-{right}"
        self.probes["vn"], self.probes["ig"] = "v(common)", self.meter("common", "earth")
        if bank.grounding == "capacitor":
            self.card("c", "earth", 0, bank.neutral_uf * 1e-6)
        else:
            self.card(*(("v", "earth", 0, 0) if bank.grounding == "solid" else
                        ("r", "earth", 0, bank.neutral_ohm or NEUTRAL_VT_OHM)))

    def _branch(self, top, bottom, groups, widths, label, unit):
        """Sound strings are one capacitor. In the others, each group with a failure is drawn out."""
        unit_f = unit.farads(self.bank.frequency_hz)
        failures = [failure for failure in self.scenario.failures if failure.location == label]
        strings = {failure.string for failure in failures}
        if sound := sum(width for string, width in enumerate(widths, 1) if string not in strings):
            self.card("c", top, bottom, sound * unit_f / groups)
        for string in strings:
            parallel = widths[string - 1]
            above, struck = top, sorted({f.group for f in failures if f.string == string})
            for group in struck:
                below = bottom if group == struck[-1] and len(struck) == groups else self.node()
                here = [f for f in failures if (f.string, f.group) == (string, group)]
                units = {failure.unit for failure in here}
                if parallel > len(units):
                    self.card("c", above, below, unit_f * (parallel - len(units)))
                for number in units:
                    self._unit(above, below, unit, [f for f in here if f.unit == number])
                above = below
            if above != bottom:
                self.card("c", above, bottom, unit_f * parallel / (groups - len(struck)))

    def _unit(self, top, bottom, unit, failures):
        rows, width = unit.series_groups, unit.parallel_elements
        row_f = unit.farads(self.bank.frequency_hz) * rows
        times = [f.time_s for f in failures if f.kind == "element" for _ in range(f.count)]
        for fuse in (f for f in failures if f.kind == "fuse"):
            self.switch(top, top := self.node(), fuse.time_s, closes=False)
        if self.bank.fusing == "internal":
            row = self.node()
            self.card("c", top, row, row_f / (rows - 1))
            self.card("c", row, bottom, row_f * (1 - len(times) / width))
            for time_s in times:
                element = self.node()
                self.switch(row, element, time_s, closes=False)
                self.card("c", element, bottom, row_f / width)
            return
        for time_s in times:
            below = self.node()
            self.card("c", top, below, row_f)
            self.switch(top, below, time_s, closes=True)
            top = below
        self.card("c", top, bottom, row_f / (rows - len(times)))


def solve(simulation, folder):
    """ngspice's samples for a simulation without tolerances, transformer errors or disturbances."""
    (zone,), scenario, layout = simulation.zones, simulation.scenario, simulation.layout
    netlist, roles = Netlist(zone, scenario, simulation.start().network), list(zone.channels.analog)
    step_s = 1 / (layout.rate_hz * OVERSAMPLING)
    names = [f"probe{k}" for k in range(len(roles))]
    deck = [
        "bank", *netlist.cards, ".model contact sw(vt=0.5 ron=0.01 roff=1e12)",
        ".options method=gear rshunt=1e11 abstol=1e-4 vntol=1e-2 trtol=30", ".control",
        f"tran {step_s} {netlist.lead_in_s + scenario.length_s + 0.05} 0 {step_s} uic",
        *(f"let {name} = {netlist.probes[role]}" for name, role in zip(names, roles, strict=True)),
        "set filetype=binary", f"write bank.raw {' '.join(names)}", "quit", ".endc", ".end",
    ]
    (folder / "bank.cir").write_text("\n".join(deck) + "\n")
    run = subprocess.run(["ngspice", "-n", "-b", "bank.cir"], cwd=folder, capture_output=True, text=True, check=True)
    raw = (folder / "bank.raw").read_bytes().partition(b"Binary:\n")[2]
    time_s, *waves = np.frombuffer(raw).reshape(-1, 1 + len(names)).T
    assert time_s[-1] > netlist.lead_in_s + scenario.length_s, run.stderr

    # Means over equal steps keep the charge of an impulse. The anti-alias filter is then the analog one.
    edges_s = np.arange(0, time_s[-1], step_s)
    areas = [np.append(0, np.cumsum(np.diff(time_s) * (wave[1:] + wave[:-1]) / 2)) for wave in waves]
    means = np.array([np.diff(np.interp(edges_s, time_s, area)) / step_s for area in areas])
    size = 1 << (means.shape[1] + 1000).bit_length()
    s = 1j * np.fft.rfftfreq(size, step_s) / (ANTI_ALIAS_CUTOFF * layout.rate_hz)
    response = 1 / math.prod(s * s + 2 * math.cos(k * math.pi / 8) * s + 1 for k in (1, 3))
    filtered = np.fft.irfft(np.fft.rfft(means, size) * response)
    analog = filtered[:, round(netlist.lead_in_s / step_s) :: OVERSAMPLING][:, : layout.n_samples].T
    noise = np.array([rating(zone.circuit, role) for role in roles]) * 10 ** (-scenario.snr_db / 20)
    return Block(analog + noise * np.random.default_rng(1).standard_normal(analog.shape),
                 np.ones((len(analog), len(layout.status)), np.uint8))
