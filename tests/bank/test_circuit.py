"""The network against hand calculations, and the balance equations against the network."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caprelay.bank.balance import derive_balance, relative_change
from caprelay.bank.branch import Branch, Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE
from caprelay.bank.examples import example_path
from caprelay.bank.locations import Location, find_location
from caprelay.bank.nameplate import Unit
from caprelay.bank.resolution import lookalike_groups, simultaneous_lookalikes
from caprelay.bank.roles import is_current
from caprelay.common.errors import InputError
from caprelay.settings.file import load_settings
from support.banks import bank


def branch(fusing, rows, width, groups, parallel, strings):
    unit = Unit(voltage_kv=10, series_groups=rows, parallel_elements=width, element_uf=1.0)
    return Branch(unit, unit.farads(60), fusing, groups, parallel, strings)


def change(failed, damage):
    return failed.farads(damage) / failed.farads() - 1


def test_the_size_law_is_not_linear():
    fuseless, fused = branch("fuseless", 6, 1, 12, 1, 5), branch("internal", 3, 14, 6, 2, 2)
    assert change(fuseless, Damage(1)) == pytest.approx(1 / 71 / 5)
    assert change(fuseless, Damage(6)) / change(fuseless, Damage(1)) == pytest.approx(6.45, abs=0.01)
    assert change(fuseless, Damage(6)) == pytest.approx(change(fuseless, Damage(units=1)))
    assert change(fused, Damage(1)) == pytest.approx(-0.00105, abs=1e-5)
    assert change(fused, Damage(2)) == pytest.approx(-0.00224, abs=1e-5)
    assert change(fused, Damage(14)) == pytest.approx(change(fused, Damage(units=1)))


def test_stress_on_units_and_on_elements():
    fuseless, fused = branch("fuseless", 6, 1, 12, 1, 5), branch("external", 8, 3, 5, 14, 1)
    assert fuseless.unit_stress_per_v(Damage(6)) == pytest.approx(1 / 11 / 10_000)
    # Two of 14 units gone: that group has 14 / 12 of the others' voltage.
    assert fused.unit_stress_per_v(Damage(units=2)) == pytest.approx((14 / 12) / (4 + 14 / 12) / 10_000)
    group = 14 / (13 + 8 / 6)
    assert fused.element_stress_per_v(Damage(2)) == pytest.approx(group / (4 + group) * 8 / 6 / 10_000)


def test_an_ungrounded_neutral_moves_by_a_third_of_the_change():
    circuit = bank().banks[0].circuit
    d = relative_change(circuit, 1, Damage(3))
    signals = circuit.solve(circuit.farads({Location("B"): Damage(3)})).signals
    assert signals["vn"] == pytest.approx(signals["vb"] * d / (3 + d))


def test_a_reactor_raises_the_capacitors_voltage():
    circuit = bank(grounding="solid", roles="va vb vc ig", reactor_mh=50.0).banks[0].circuit
    tuning = (2 * math.pi * 60) ** 2 * 0.05 * circuit.healthy_farads[0]
    assert abs(circuit.solve().branch_v[0]) == pytest.approx(circuit.base_v / (1 - tuning))


KINDS = [
    ("single-wye", "capacitor", {"tap_groups": 2}), ("single-wye", "ungrounded", {"reactor_mh": 30.0}),
    ("double-wye", "ungrounded", {"strings": [3, 1]}), ("double-wye", "solid", {"tap_uf": [300.0, 500.0]}),
    ("double-wye", "isolated", {}), ("h-bridge", "solid", {"bridge_groups": 2}), ("h-bridge", "ungrounded", {}),
]


@given(kind=st.sampled_from(KINDS), seed=st.integers(0, 1000))
def test_the_balance_equations_are_exact_for_any_damage_on_any_bus(kind, seed):
    connection, grounding, nameplate = kind
    rng = np.random.default_rng(seed)
    circuit = bank("va vb vc", connection, grounding, **nameplate).banks[0].circuit
    balance = derive_balance(circuit, ["va", "vb", "vc", *circuit.roles[3:][: rng.integers(1, 20)]])
    d = rng.uniform(-0.3, 0.3, len(circuit.locations)) * balance.visible()
    farads = circuit.healthy_farads.copy()
    farads[: len(d)] *= 1 + d
    solution = circuit.solve(farads, circuit.base_v * POSITIVE_SEQUENCE * rng.uniform(0.5, 1.5, 3))
    waves = np.array([solution.signals[r] / circuit.base(r) / (1j if is_current(r) else 1) for r in balance.roles])
    branch_pu = solution.branch_v / circuit.base_v
    assert balance.equations @ waves == pytest.approx(balance.influence @ (d * branch_pu), abs=1e-6)
    assert balance.branch_waves @ waves + balance.coupling @ (d * branch_pu) == pytest.approx(branch_pu, abs=1e-9)


def test_a_lost_bus_vt_costs_only_one_equation_of_a_tapped_double_wye():
    balance = bank("va vb vc vtla vtlb vtlc vtra vtrb vtrc", "double-wye", "solid", tap_uf=400.0).banks[0].balance
    assert [balance.name(j) for j in range(6)] == [
        "vtla vtra", "vtlb vtrb", "vtlc vtrc", "va vtla", "vb vtlb", "vc vtlc"]


def test_channels_that_sum_to_nothing_make_no_equation_with_another():
    balance = bank("va vb vc vnn ia ib ic iha ihb ihc", "double-wye", "isolated", strings=[3, 4], voltage_kv=132,
                   series_groups=7).banks[0].balance
    assert len(balance.equations) == 7
    assert np.abs(balance.equations).max() < 1e5


def test_the_limits_that_physics_sets():
    assert simultaneous_lookalikes(bank().banks[0].balance) == [((0, 1, 2), None)]
    assert simultaneous_lookalikes(bank("va vb vc vn ia ib ic").banks[0].balance) == []
    neutral_ct = bank("ia ib ic in", "double-wye").banks[0].balance
    assert ((0, 2), 5) in simultaneous_lookalikes(neutral_ct)  # A-left with B-left reads as C-right
    assert lookalike_groups(bank(connection="double-wye").banks[0].balance)[:2] == [(0, 1), (0, 1)]


def test_a_location_is_found_however_it_is_typed():
    places = bank("ia ib ic in", "double-wye").banks[0].circuit.locations
    assert {find_location(text, places) for text in ("B-left", "b left", " B_LEFT ")} == {Location("B", "left")}
    with pytest.raises(InputError, match="Use one of: A-left, A-right"):
        find_location("B", places)


@pytest.mark.parametrize("name", ["single-wye", "h-bridge", "delta", "c-type", "double-tuned", "resistor-grounded"])
def test_varying_one_branch_gives_what_solving_again_does(name):
    circuit = load_settings(example_path(name)).banks[0].circuit
    for k, place in enumerate(circuit.locations):
        branch_v = circuit.varying(place)
        for factor in (0.0, 0.5, 1.0, 1.01, 40.0, math.inf):
            farads = circuit.healthy_farads.copy()
            farads[k] *= factor
            assert branch_v(farads[k]) == pytest.approx(circuit.solve(farads).branch_v, rel=1e-5, abs=0.1)
