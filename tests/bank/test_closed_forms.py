"""The circuit against the closed forms of Kasztenny and Samineni, appendix A.

Where the print is wrong, the form here is the corrected one, and says so.
"""

import cmath
import math

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import Circuit
from caprelay.bank.nameplate import Bank, Unit
from caprelay.bank.study import Study

UNIT = Unit(voltage_kv=20, series_groups=6, parallel_elements=4, kvar=300)


def solved(connection, grounding, fails_open, s, p, r, f, **nameplate):
    """Each signal of phase A as a phasor, and the overvoltage factor, for f failed units at the first location."""
    bank = Bank(name="x", frequency_hz=60, voltage_kv=16 * s * math.sqrt(3), connection=connection,
                grounding=grounding, fusing="external" if fails_open else "fuseless", series_groups=s,
                parallel_units=p, strings=r, **nameplate)
    circuit = Circuit(bank, UNIT)
    case = Study(circuit, {}).case({circuit.locations[0]: Damage(units=f)})
    signals = {}
    for signal in case["signals"]:
        signals.setdefault(signal["signal"], cmath.rect(signal["pu"], math.radians(signal["angle_deg"] or 0)))
    return signals, case["overvoltage_factor"]


def check(signals, expected):
    for name, value in expected.items():
        assert signals[name] == pytest.approx(value, rel=1e-4), name


@st.composite
def banks(draw):
    fails_open = draw(st.booleans())
    s, p = draw(st.integers(4, 14)), draw(st.integers(2, 16)) if fails_open else 1
    return fails_open, s, p, draw(st.integers(1, 6)), draw(st.integers(1, p - 1 if fails_open else s // 2 - 1))


@given(banks(), st.sampled_from([1, 2]))
def test_grounded_wye(bank, halves):
    fails_open, s, p, r, f = bank
    signals, factor = solved(["single-wye", "double-wye"][halves - 1], "solid", *bank)
    n = halves * r
    if fails_open:
        expected = {"3I2": -1j * f / (s * n * p - f * (s * n - n)), "21C": f / (s * n * p - f * (s * n - n + 1)),
                    "21C-string": n * f / (s * p - f * s)}
    else:
        expected = {"3I2": 1j * f / (s * n - f * n), "21C": -f / (s * n - f * (n - 1)), "21C-string": -n * f / s}
    check(signals, expected | (dict.fromkeys(("60N", "60P"), expected["3I2"]) if halves == 2 else {}))
    assert factor == pytest.approx(s * p / (s * p - f * (s - 1)) if fails_open else s / (s - f))


@given(banks(), st.sampled_from([1, 2]))
def test_ungrounded_wye(bank, halves):
    fails_open, s, p, r, f = bank
    signals, factor = solved(["single-wye", "double-wye"][halves - 1], "ungrounded", *bank)
    n = 3 * halves * r
    below = s * p * n - f * (s * n - n + 1) if fails_open else s * n - f * (n - 1)
    neutral = (-f if fails_open else f) / below
    double = {"60P": 3j * neutral, "60N": 1.5j * neutral} if halves == 2 else {}
    check(signals, {"59N": neutral, "3I2": 3j * neutral, **double})
    assert factor == pytest.approx(s * p * n / below)


@given(banks(), st.sampled_from([("single-wye", "solid"), ("double-wye", "solid"), ("double-wye", "ungrounded")]))
def test_voltage_differential(bank, kind):
    fails_open, s, p, r, f = bank
    signals, _ = solved(*kind, *bank, tap_groups=1)
    t = 1 / s
    inner = (r - t) / (1 - t) if kind[1] == "solid" else (6 * r - 5 * t - 1) / (6 * (1 - t))
    size = t * f / (s * r * p - f * (s * r - inner)) if fails_open else t * f / (s * r - f * inner)
    # The printed angles, 0 for an open unit and 180 for a short, are for the opposite of equation 3.
    check(signals, {"87V": -size if fails_open else size})


@given(banks(), st.sampled_from(["solid", "ungrounded"]), st.integers(1, 7))
def test_h_bridge(bank, grounding, lower):
    fails_open, s, p, r, f = bank
    assume(lower <= s / 2)
    signals, factor = solved("h-bridge", grounding, *bank, bridge_groups=lower)
    h = lower / s
    g, sign = 1 - h, -1 if fails_open else 1
    n, rest = (2, 2 * r - 1 + g) if grounding == "solid" else (6, 6 * r - 3 + 2 * g)
    below = n * s * p * r * g - f * (n * s * r * g - rest if fails_open else rest)
    share = sign * f / below
    assert factor == pytest.approx(n * s * p * r * g / below)
    if grounding == "solid":
        reactance = sign * f * g / (below + sign * f * g)
        # The printed 87V is about half of what equation 3 gives; the tap's voltage follows the phase current.
        check(signals, {"3I2": 1j * g * share, "60P": 0.5j * share, "21C": -reactance, "87V": h * g * share})
    else:
        # The printed 60P and 60N, 3I2 / G, are twice the current in the bridge.
        check(signals, {"3I2": 3j * g * share, "59N": g * share, "60P": 1.5j * share, "60N": 1.5j * share})
