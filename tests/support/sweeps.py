"""Accuracy measurements of single elements, for the tests and for the full sweep."""

import cmath
import math

import numpy as np

from caprelay.bank.branch import Damage
from support.banks import document
from support.injection import Injector, watching

CURRENTS, VOLTAGES = "ia ib ic", "va vb vc"
# k, c, a and tr of IEC 60255-151 and IEEE C37.112, typed apart from the product's.
CURVES = {
    "iec-standard": (0.14, 0, 0.02, 9.7), "iec-very": (13.5, 0, 1, 43.2), "iec-extremely": (80, 0, 2, 58.2),
    "iec-long": (120, 0, 1, 120), "ieee-moderately": (0.0515, 0.114, 0.02, 4.85),
    "ieee-very": (19.61, 0.491, 2, 21.6), "ieee-extremely": (28.2, 0.1217, 2, 29.1),
}
HEALTHY_STRESS_PU = 138 / math.sqrt(3) / 6 / 14.4
_DOUBLE = {"roles": "va vb vc vn ia ib ic in iha ihb ihc breaker", "connection": "double-wye"}
_TAPPED = {"roles": "va vb vc ia ib ic ig vta vtb vtc breaker", "grounding": "solid", "tap_groups": 2}
UNBALANCE_BANKS = {"59NU": _DOUBLE, "59NT": _DOUBLE, "60N": _DOUBLE, "60P": _DOUBLE, "50Q": _DOUBLE, "87V": _TAPPED,
                   "21C": _TAPPED | {"roles": f"{VOLTAGES} {CURRENTS}", "tap_groups": None}}
# Each element's table, the roles that drive it, and their multiple of normal at its pickup.
LEVELS = {
    "50P": ({"pickup_pu": 2.0}, "ib", 2.0),
    "51P": ({"pickup_pu": 1.5, "measure": "rms"}, "ic", 1.5),
    "50G": ({"pickup_pu": 0.5}, "ia", 1.5),
    "51G": ({"pickup_pu": 0.5}, "ia", 1.5),
    "59": ({"pickup_pu": 1.2}, "va", 1.2),
    "59C": ({}, VOLTAGES, 1.15 / HEALTHY_STRESS_PU),
    "27": ({"pickup_pu": 0.6}, f"{VOLTAGES} {CURRENTS}", 0.6),
    "37": ({"pickup_pu": 0.3}, "ia", 0.3),
}


def rig_for(element, table, flag, *, bank=None, nominal_hz=60, **options):
    """An injector that has run healthy, with `flag` on the contact `probe`."""
    bank = bank or {"roles": f"{VOLTAGES} {CURRENTS} breaker", "grounding": "solid"}
    tables = {"protection": {element: table}, **watching(flag)}
    rig = Injector(document(**bank, frequency_hz=nominal_hz, tables=tables), **options)
    rig.inject(0.5)
    return rig


def _threshold_error(rig, phasors_at):
    """Where a slow search finds the pickup, as a share of the setting; `phasors_at(1)` is the setting."""
    low, high = 0.97, 1.03
    for _ in range(11):
        middle = (low + high) / 2
        rig.inject(0.06)
        for multiple in (0.9, 0.96):
            rig.inject(0.04, phasors_at(multiple))
        rig.inject(0.1, phasors_at(middle))
        low, high = (low, middle) if rig.trace("probe").any() else (middle, high)
    return (low + high) / 2 - 1


def pickup_error(element, **options):
    table, roles, at_pickup = LEVELS[element]
    rig = rig_for(element, table, f"{element} pickup", **options)
    if element.endswith("G"):
        return _threshold_error(rig, lambda m: {"ia": rig.healthy["ia"] * (1 + 0.5 * m * nominal(rig))})
    on_frequency = nominal(rig) if roles[0] == "i" else 1.0
    under = at_pickup < 1
    return _threshold_error(rig, lambda m: rig.scaled(roles, on_frequency * at_pickup * (1 / m if under else m)))


def nominal(rig):
    """What brings the healthy current at the injected frequency back to one per unit."""
    return rig.circuit.base_a / abs(rig.healthy["ia"])


def unbalance_pickup_error(element, stage="slow", **options):
    """The operating channel alone is driven, as on a test bench."""
    level_pu = 0.02
    rig = rig_for(element, {f"{stage}_pu": level_pu}, f"{element} {stage} pickup", bank=UNBALANCE_BANKS[element],
                  **options)
    role = {"59NU": "vn", "59NT": "vn", "60N": "in", "60P": "ihb", "50Q": "ia", "87V": "vtc"}.get(element)
    if role is None:
        return _threshold_error(rig, lambda m: rig.scaled("ia", 1 / (1 + level_pu * m / nominal(rig))))
    step = level_pu * rig.circuit.base(role) * cmath.rect(1, 0.7)
    return _threshold_error(rig, lambda m: {role: rig.healthy[role] + m * step})


def start_s(prefault_pu, **options):
    """From a step to twice the setting until the instantaneous element's contact operates."""
    rig = rig_for("50P", {"pickup_pu": 3.0}, "50P", **options)
    rig.inject(0.1, rig.scaled(CURRENTS, prefault_pu))
    rig.inject(0.1, rig.scaled(CURRENTS, prefault_pu) | rig.scaled("ia", 6.0 * nominal(rig)))
    return rig.operated_s("probe")


def _timed(rig, expected_s, phasors, **options):
    rig.inject(1.02 * expected_s + 0.05, phasors, **options)
    return rig.operated_s("probe"), expected_s


def definite_times(delay_s, multiple, **options):
    """Like the other timings: (measured, expected), from the step of the input to the contact."""
    rig = rig_for("50P", {"pickup_pu": 2.0, "delay_s": delay_s}, "50P", **options)
    return _timed(rig, delay_s, rig.scaled("ia", 2.0 * multiple * nominal(rig)))


def undervoltage_times(delay_s, sag_pu, **options):
    rig = rig_for("27", {"pickup_pu": 0.7, "delay_s": delay_s}, "27", **options)
    return _timed(rig, delay_s, rig.scaled(f"{VOLTAGES} {CURRENTS}", sag_pu))


def unbalance_times(delay_s, **options):
    rig = rig_for("59NU", {"slow_s": delay_s}, "59NU slow", bank=_DOUBLE, **options)
    return _timed(rig, delay_s, rig.failed({rig.circuit.locations[0]: Damage(units=2)}))


def curve_s(curve, multiple, multiplier):
    k, c, a, _ = CURVES[curve]
    return multiplier * (k / (multiple**a - 1) + c)


def curve_times(curve, multiple, multiplier, **options):
    rig = rig_for("51P", {"pickup_pu": 2.0, "curve": curve, "time_multiplier": multiplier}, "51P", **options)
    return _timed(rig, curve_s(curve, multiple, multiplier), rig.scaled("ib", 2.0 * multiple * nominal(rig)))


def thermal_times(multiple, time_constant_s, **options):
    """From all but cold: the half second of normal current beforehand is allowed for."""
    rig = rig_for("49", {"pickup_pu": 2.0, "time_constant_s": time_constant_s}, "49", **options)
    heat = (0.5 / nominal(rig)) ** 2 * -math.expm1(-0.5 / time_constant_s)
    expected_s = time_constant_s * math.log((multiple**2 - heat) / (multiple**2 - 1))
    return _timed(rig, expected_s, rig.scaled("ic", 2.0 * multiple * nominal(rig)))


def withstand_times(level_pu, expected_s, source, **options):
    rig = rig_for("59C", {"source": source}, "59C", **options)
    return _timed(rig, expected_s, rig.scaled(f"{VOLTAGES} {CURRENTS}", level_pu / HEALTHY_STRESS_PU))


def share_of_tolerance(times):
    """1 is the limit: 1 % or 10 ms, whichever is more."""
    measured_s, expected_s = times
    return math.inf if measured_s is None else abs(measured_s - expected_s) / max(0.01 * expected_s, 0.01)


def worst_vector_error(hz, *, nominal_hz=60, rate_hz=4000.0):
    """Of the metered phasors over a few cycles, with a 5 % fifth harmonic. The angle's zero, va, is clean."""
    rig = Injector(document(f"{VOLTAGES} {CURRENTS}", frequency_hz=nominal_hz), hz=hz, rate_hz=rate_hz)
    fifths = [(role, 5, 0.05 * abs(rig.healthy[role]) * np.exp(1j * k)) for k, role in enumerate(rig.roles) if k]
    rig.inject(1.0, harmonics=fifths)
    worst = 0.0
    for _ in range(24):
        rig.inject(0.0025, harmonics=fifths)
        for role, shown in rig.status()["metering"]["phasors"].items():
            phasor = cmath.rect(shown["magnitude"], math.radians(shown["angle_deg"]))
            worst = max(worst, abs(phasor / rig.healthy[role] - 1))
    return worst
