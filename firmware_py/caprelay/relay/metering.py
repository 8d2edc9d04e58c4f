"""A bank's metering. The core keeps the phasors and the spectrum; the rest is worked out when asked for."""

from __future__ import annotations

import cmath
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from caprelay.bank.circuit import Circuit
from caprelay.bank.locations import PHASES
from caprelay.bank.nameplate import side
from caprelay.bank.roles import BUS_VOLTAGES, LINE_VOLTAGES, ON_THE_BUS, PHASE_CURRENTS, is_current
from caprelay.common.samples import Complexes, Floats
from caprelay.core import engine
from caprelay.core.harmonics import Spectrum

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder
    from caprelay.settings.bank_zone import BankZone

HIGHEST_HARMONIC = 25
_LIVE_PU = 0.25
_ANALYSED = (*ON_THE_BUS, "vn", "vnn", "vod", *PHASE_CURRENTS, "ig", "in")
Phasors = dict[str, complex]


def _three(phasors: Phasors, roles: tuple[str, ...]) -> Complexes | None:
    return np.array([phasors[role] for role in roles]) if all(role in phasors for role in roles) else None


def _bus(phasors: Phasors, floats: bool) -> Complexes | None:
    """A bank without a ground takes no notice of zero sequence, so the voltages between lines will do for it."""
    bus_v, lines_v = _three(phasors, BUS_VOLTAGES), _three(phasors, LINE_VOLTAGES)
    return (lines_v - np.roll(lines_v, 1)) / 3 if bus_v is None and lines_v is not None and floats else bus_v


def _in_delta(circuit: Circuit, bus_v: Complexes, amps: Complexes, hz: float) -> Floats:
    """Each line's charge is the difference of two legs'."""
    tops_v = bus_v - circuit.reactor_ohm(hz) * amps
    legs = (np.eye(3) - np.roll(np.eye(3), 1, axis=0)) * (tops_v - np.roll(tops_v, -1))
    charges = amps / (2j * math.pi * hz)
    return np.asarray(np.linalg.lstsq(np.vstack([legs.real, legs.imag]), np.r_[charges.real, charges.imag],
                                      rcond=None)[0], float)


def _from_currents(circuit: Circuit, phasors: Phasors, bus_v: Complexes, amps: Complexes, hz: float) -> Floats:
    if circuit.bank.connection == "delta":
        return _in_delta(circuit, bus_v, amps, hz)
    across_v = bus_v - circuit.reactor_ohm(hz) * amps - phasors.get("vn", 0)
    charges = amps / (2j * math.pi * hz)
    if "vn" in phasors or circuit.bank.grounding == "solid":
        farads: Floats = (charges / across_v).real
        return farads
    # The neutral's voltage is unknown, but three real elastances and one phasor follow from three phasors.
    columns = np.column_stack([np.diag(charges / abs(charges)), np.ones(3), np.full(3, 1j)])
    volts = np.linalg.lstsq(np.vstack([columns.real, columns.imag]), np.r_[across_v.real, across_v.imag], rcond=None)[0]
    return np.asarray(abs(charges) / volts[:3], float)


def _from_taps(circuit: Circuit, phasors: Phasors, bus_v: Complexes) -> Floats | None:
    """A tap capacitor of known size measures its string's charge."""
    bank, charges = circuit.bank, np.zeros(3, complex)
    if bank.tap_uf is None or bank.reactor_mh or not (bank.grounding == "solid" or "vn" in phasors):
        return None
    neutral_v = phasors.get("vn", 0)
    for section in bank.sections:
        taps_v = _three(phasors, tuple(f"vt{(section or '')[:1]}{phase.lower()}" for phase in PHASES))
        if taps_v is None:
            return None
        charges += side(bank.tap_uf, section) * 1e-6 * (taps_v - neutral_v)
    return np.asarray((charges / (bus_v - neutral_v)).real, float)


def capacitance_uf(circuit: Circuit, phasors: Phasors, hz: float) -> dict[str, float] | None:
    """Each phase's whole capacitance, where the wiring shows it and the bank is in service."""
    bus_v, amps = _bus(phasors, circuit.bank.floats), _three(phasors, PHASE_CURRENTS)
    if "va" not in phasors:
        phasors = {role: value for role, value in phasors.items() if role != "vn"}
    if bus_v is None or abs(bus_v - phasors.get("vn", 0)).min() < _LIVE_PU * circuit.base_v:
        return None
    if amps is None:
        farads = _from_taps(circuit, phasors, bus_v)
    elif abs(amps).min() > _LIVE_PU * circuit.base_a:
        farads = _from_currents(circuit, phasors, bus_v, amps, hz)
    else:
        return None
    healthy_farads = circuit.base_a / circuit.base_v / (2 * math.pi * hz)
    if farads is None or not (np.isfinite(farads).all() and farads.min() > _LIVE_PU * healthy_farads):
        return None
    return dict(zip(circuit.phases, (farads * 1e6).tolist(), strict=True))


def string_reactance_ohm(circuit: Circuit, phasors: Phasors, hz: float) -> dict[str, float] | None:
    """What 21C measures: the reactance of each string that has a CT, at nominal frequency."""
    bank, amps = circuit.bank, _three(phasors, PHASE_CURRENTS)
    delta = bank.connection == "delta"
    bus_v = _bus(phasors, delta)
    if bus_v is None or amps is None or not (delta or bank.grounding == "solid" or "vn" in phasors):
        return None
    tops_v = bus_v - circuit.reactor_ohm(hz) * amps
    across_v = (tops_v - (np.roll(tops_v, -1) if delta else phasors.get("vn", 0))) * hz / bank.frequency_hz
    if abs(amps).min() < _LIVE_PU * circuit.base_a:
        return None
    return {place.label: float(abs(across_v[circuit.phases.index(place.phase)] / phasors[role]))
            for role, place in circuit.string_roles.items() if phasors.get(role)}


class _Meter:
    def __init__(self, builder: Builder, zone: BankZone, harmonics: bool) -> None:
        self.circuit = zone.circuit
        # Behind shared CTs, the bank's share of their current is the best that can be shown.
        wires = zone.measured | {role: zone.inputs[role] for role in PHASE_CURRENTS if zone.channels.other_steps}
        self.slots = {role: engine.HEADER_SIGNALS + engine.SIGNALS_PER_CHANNEL * builder.channel(wire)
                      for role, wire in wires.items()}
        self.analysed = [role for role in zone.channels.named if harmonics and role in _ANALYSED]
        # Leave room below the Nyquist frequency for a system that runs fast.
        self.n_orders = min(HIGHEST_HARMONIC, int(builder.layout.rate_hz / zone.bank.frequency_hz / 2.2)) - 1
        self.spectrum = builder.signal(zone.name, "harmonics", len(self.analysed) * self.n_orders)
        if self.analysed:
            channels = [builder.channel(wires[role]) for role in self.analysed]
            builder.add(Spectrum(builder.context, channels, self.n_orders, self.spectrum))

    def _harmonics(self, signals: Floats, phasors: Phasors, locked: bool) -> dict[str, Any]:
        table = signals[self.spectrum :][: len(self.analysed) * self.n_orders].reshape(-1, self.n_orders)
        spectra = {}
        for role, row in zip(self.analysed, table, strict=True):
            if role in phasors and locked:
                fundamental = abs(phasors[role])
                alive = fundamental > 0.02 * self.circuit.base(role) and not np.isnan(row).any()
                spectra[role] = {
                    "rms": [fundamental, *(None if math.isnan(value) else value for value in row.tolist())],
                    "thd_percent": 100 * float(np.linalg.norm(row)) / fundamental if alive else None,
                }
        return spectra

    def read(self, signals: Floats) -> dict[str, Any]:
        hz, locked = signals[1:3].tolist()
        phasors = {role: complex(*signals[slot : slot + 2]) for role, slot in self.slots.items() if signals[slot + 3]}
        bus_v, amps = _three(phasors, BUS_VOLTAGES), _three(phasors, PHASE_CURRENTS)
        any_bus_v = _bus(phasors, self.circuit.bank.floats)
        turn = cmath.rect(1, -cmath.phase(next(iter(phasors.values()), 1)))

        def polar(value: complex) -> dict[str, float]:
            return {"magnitude": abs(value), "angle_deg": math.degrees(cmath.phase(value * turn))}

        sequence = {f"{letter}{order}": polar(complex(three @ self.circuit.sequence ** -order) / 3)
                    for letter, three in (("v", _bus(phasors, True)), ("i", amps)) if three is not None
                    for order in (1, 2, 0) if order or letter == "i" or bus_v is not None}
        mvar = [] if any_bus_v is None or amps is None else ((amps * any_bus_v.conj()).imag / 1e6).tolist()
        return {
            "frequency_hz": hz if locked else None,
            "phasors": {role: {**polar(value), "rms": signals[self.slots[role] + 2].item(),
                               "unit": "A" if is_current(role) else "V"} for role, value in phasors.items()},
            "sequence": sequence,
            "mvar": dict(zip((*PHASES, "total"), (*mvar, sum(mvar)), strict=True)) if mvar else None,
            "capacitance_uf": capacitance_uf(self.circuit, phasors, hz) if locked else None,
            **({"string_reactance_ohm": string_reactance_ohm(self.circuit, phasors, hz) if locked else None}
               if self.circuit.string_roles else {}),
            "harmonics": self._harmonics(signals, phasors, bool(locked)),
        }


def add_metering(builder: Builder, zone: BankZone, harmonics: bool) -> None:
    builder.view(zone.name, "metering", _Meter(builder, zone, harmonics).read)
