"""`caprelay balance`: the sheet as crews save it, and the swaps against trying them all."""

import itertools
import json

import numpy as np
import pytest
import tomli_w

from caprelay.bank.branch import Damage
from caprelay.bank.swaps import Balancer, choose_gauges
from caprelay.bank.units import Units
from caprelay.common.errors import InputError
from caprelay.records.unit_sheet import read_sheet
from support.commands import run
from support.wirings import wired, wired_document


def measured(units, seed, n_spares=0):
    rated = np.append(units.rated_farads, units.rated_farads[:1].repeat(n_spares))
    return rated * np.random.default_rng(seed).uniform(0.97, 1.05, len(rated))


def balancer(*arguments, **keywords):
    zone = wired(*arguments, **keywords).bank()
    return Balancer(Units(zone.circuit), choose_gauges(zone.circuit, zone.measured))


def plan(search, farads, target):
    is_auxiliary = np.append(search.units.is_auxiliary, np.zeros(len(farads) - len(search.units.positions), bool))
    return search.plan(farads, np.ones(len(farads), bool), is_auxiliary, target)


def least_unbalance(search, farads, n_swaps):
    def after(swaps):
        swapped = farads.copy()
        for first, second in swaps:
            swapped[[first, second]] = farads[[second, first]]
        return search.unbalance_elements(swapped)

    every = itertools.combinations(itertools.combinations(range(len(farads)), 2), n_swaps)
    return min(after(swaps) for swaps in every if len(set(itertools.chain(*swaps))) == 2 * n_swaps)


@pytest.mark.parametrize("seed", range(3))
def test_no_fewer_swaps_would_do(seed):
    search = balancer("va vb vc vn")
    farads = measured(search.units, seed)
    one, two = (least_unbalance(search, farads, n_swaps) for n_swaps in (1, 2))
    assert two < 0.8 * one
    for target, n_swaps, least in ((1.01 * one, 1, one), (1.01 * two, 2, two)):
        found = plan(search, farads, target)
        assert (len(found.swaps), found.reached, found.fewest) == (n_swaps, True, True)
        assert found.unbalance_elements == pytest.approx(least)


@pytest.mark.parametrize("example", ["delta", "unequal-strings", "string-cts", "double-tuned", "tapped-wye"])
def test_rated_units_make_the_circuits_own_branches_and_any_bank_can_be_bettered(example):
    search = balancer(example=example)
    units, circuit = search.units, search.units.circuit
    assert len(set(units.positions)) == sum(branch.n_units for branch in circuit.branches.values())
    farads = units.rated_farads.copy()
    rows = circuit.unit.series_groups
    farads[0] = 0.0 if circuit.bank.fusing == "internal" else farads[0] * rows / (rows - 1)
    damage = Damage(units=1) if circuit.bank.fusing == "internal" else Damage(elements=1)
    assert units.farads(farads) == pytest.approx(circuit.farads({circuit.locations[0]: damage}), rel=1e-9)

    farads = measured(units, 1, n_spares=2)
    found = search.plan(farads, np.ones(len(farads), bool), np.append(units.is_auxiliary, [False] * 2), 0.5, 3)
    assert found.unbalance_elements < 0.7 * search.unbalance_elements(farads)
    assert sorted(found.unit_farads) == sorted(farads)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bank.toml").write_text(tomli_w.dumps(wired_document("in", connection="double-wye")))
    return tmp_path


def fill(folder, changes, spares=""):
    """Every unit at its rated 18.42 uF, but for the `changes`."""
    assert run("balance", "bank.toml", "units.csv", "--blank").exit_code == 0
    heading, *rows, _ = (folder / "units.csv").read_text().splitlines()
    rows = [f"{row[:-2]},{changes.get(row[:-2], 18.42)}," for row in rows]
    (folder / "units.csv").write_text("\n".join([heading, *rows, spares]))


def test_a_large_unit_is_replaced_by_the_spare_that_fits_and_the_signal_is_that_of_the_circuit(folder):
    fill(folder, {"B-right s1 g2 u1": 19.9}, "spare,19.5,X1\nspare,18.45,X2\nspare,12.0,X3")
    report = json.loads(run("balance", "bank.toml", "units.csv", "--json").stdout)
    assert [[unit["position"] or unit["name"] for unit in swap] for swap in report["swaps"]] == [
        ["B-right s1 g2 u1", "X2"]]
    assert [unit["name"] for unit in report["suspect"]] == ["X3"]
    # One section of one phase is up by a quarter of its unit's excess, and half of that current crosses over.
    section_a = 22e3 / 3**0.5 * 2 * np.pi * 50 * 18.42e-6
    (signal,) = report["signals"]
    assert signal["after"]["primary"] == pytest.approx(section_a * (18.45 / 18.42 - 1) / 4 / 2, rel=0.01)
    text = run("balance", "bank.toml", "units.csv").stdout
    assert "1. Replace B-right s1 g2 u1 (19.9 uF) with a spare (X2, 18.45 uF)." in text


def test_a_balanced_bank_needs_no_swap_and_a_hopeless_one_fails(folder):
    fill(folder, {"A-left s1 g1 u1": 19.9})
    assert "No swap is needed" in run("balance", "bank.toml", "units.csv", "--within", "5").stdout
    hopeless = run("balance", "bank.toml", "units.csv")
    assert hopeless.exit_code == 1 and "Bring more spares" in hopeless.stdout
    assert "As it stands" in run("balance", "bank.toml", "units.csv", "--most-swaps", "0").stdout
    assert "exists already" in run("balance", "bank.toml", "units.csv", "--blank").stderr


SHEET = "position,capacitance_uf,serial\nA s1 g1 u2,18.5,K7\nC s1 g2 u1,17.9,\nspare,18.25,\n"


def read(tmp_path, data):
    path = tmp_path / "units.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_sheet(path, Units(wired("vn").bank().circuit))


@pytest.mark.parametrize("data", [
    SHEET.encode("utf-16"), SHEET.encode("utf-8-sig"), SHEET.replace("\n", "\r"), SHEET.replace(",", "\t"),
    SHEET.replace(",", ";").replace(".", ","), "North bank, June\n\n" + SHEET.replace("\n", "\n,,\n"),
    SHEET.replace("capacitance_uf", "Capacitance (µF)").encode("cp1252"), SHEET.replace("18.5", '"18,5 µF"'),
    SHEET.replace("18.5", "18500 nF"), SHEET.replace("A s1 g1 u2", "a: Group 1, Unit 2".join('""')),
    SHEET.replace("A s1 g1 u2", "A-G1U2") + "B s1 g1 u1,,\n",
    SHEET.replace("position", "Pos.") + "B s1 g1 u1,-,\nB s1 g1 u2,N/A,\n",
    "Location,Position,Capacitance rated,Capacitance measured,Measured by,S/N\nNorth,A g1 u2,18.4,18.5,crew,K7\n"
    "North,C g2 u1,18.4,17.9,crew,\nStore,spare,18.4,18.25,crew,\n",
], ids=range(13))
def test_a_sheet_saved_or_typed_another_way_is_the_same(tmp_path, data):
    found = read(tmp_path, data)
    assert [(str(r.position), round(r.farads * 1e9), r.name) for r in found] == [
        ("A s1 g1 u2", 18500, "K7"), ("C s1 g2 u1", 17900, ""), ("None", 18250, "spare")]


@pytest.mark.parametrize(("old", "new", "message"), [
    ("g1 u2", "g3 u2", "line 2: 'A s1 g3 u2' is not a position"), ("g1 u2", "u2", "line 2: .* not a position"),
    ("C s1 g2 u1", "A s1 g1 u2", "line 3: A s1 g1 u2 is on line 2 too"), ("18.5", "18500", "nameplate gives 18.42"),
    ("18.5", "18,5", "more cells than the heading"), ("17.9", "17,9", "more cells than the heading"),
    ("18.5", "good", "not a capacitance"), ("position", "where", "has no row that names"),
    ("serial", "measured", "line 1: 'capacitance_uf' and 'measured' could each be the capacitance"),
])
def test_a_mistake_in_the_sheet_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, SHEET.replace(old, new))
