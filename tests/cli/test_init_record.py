"""`init --record` on records whose channels are named, scaled and wired as in the field."""

import json
from dataclasses import replace

import numpy as np
import pytest

import caprelay
from caprelay.analysis.wiring.names import parse_name
from caprelay.bank.examples import example_path
from caprelay.common.samples import Block
from caprelay.records.writer import write_record
from caprelay.settings.file import load_settings
from support.banks import bank
from support.commands import run
from support.simulate import samples, simulate


def recorded(folder, settings, changes, status="52A", closed=1, **options):
    """`changes` maps an id to its new id and to what its samples are divided by."""
    source = simulate(settings, seconds=0.3, **options)
    block, channels = samples(source), source.layout.analog
    names, divisors = zip(*(changes.get(each.id, (each.id, 1)) for each in channels), strict=True)
    layout = replace(source.layout, status=(status,),
                     analog=tuple(replace(each, id=name) for each, name in zip(channels, names, strict=True)))
    block = Block(block.analog / divisors, np.full((len(block), 1), closed, np.uint8))
    return write_record(folder / "r", layout, [block], line_hz=source.zones[0].bank.frequency_hz)


def proposed(record, *options):
    result = run("init", record.with_name("bank.toml"), "--record", record, "--json", *options)
    assert result.exit_code == 0, result.stderr
    assert caprelay.replay(record.with_name("bank.toml"), record) == []
    return json.loads(result.stdout)["channels"], load_settings(record.with_name("bank.toml")).bank().bank


def test_names_polarities_and_the_system_come_from_the_record(tmp_path):
    names = {"VA": ("U L1", 1), "VB": ("U L2", -1), "VC": ("U L3", 1), "VN": ("U_N star", -1),
             "IA": ("Cap I_R", -1), "IB": ("Cap I_S", -1), "IC": ("Cap I_T", 1)}
    settings = bank("va vb vc vn ia ib ic breaker", frequency_hz=50, voltage_kv=132)
    channels, nameplate = proposed(recorded(tmp_path, settings, names, "CB open", closed=0))
    assert channels == {
        role.lower(): name if sign > 0 else {"id": name, "invert": True} for role, (name, sign) in names.items()
    } | {"breaker": {"id": "CB open", "invert": True}}
    assert (nameplate.frequency_hz, nameplate.voltage_kv, nameplate.grounding) == (50, 132, "ungrounded")


def test_secondary_values_get_the_ratios_that_fit_the_nameplate(tmp_path):
    settings = load_settings(example_path("single-wye"))
    ratios = {wire.id: 200 if role == "vn" else 1200 if role[0] == "v" else 50
              for role, wire in settings.bank().channels.analog.items()}
    record = recorded(tmp_path, settings, {name: (name, ratio) for name, ratio in ratios.items()})
    channels, _ = proposed(record, "--example", "single-wye")
    assert {wire["id"]: wire["ratio"] for role, wire in channels.items() if role != "breaker"} == ratios


@pytest.mark.parametrize(("roles", "options"), [
    ("va vb vc ig breaker", {"grounding": "solid"}), ("ia ib ic in breaker", {"connection": "double-wye"}),
    ("vab vbc ia ic in breaker", {"connection": "double-wye"}), ("va vb vc vn breaker", {"rotation": "ACB"})])
def test_the_kind_of_bank_follows_from_its_inputs(tmp_path, roles, options):
    channels, nameplate = proposed(recorded(tmp_path, bank(roles, **options), {}))
    assert channels == {role: "52A" if role == "breaker" else role.upper() for role in roles.split()}
    assert {key: getattr(nameplate, key) for key in options} == options


@pytest.mark.parametrize(("name", "place"), [("F2-IB", "b"), ("交流系统C相电压Uac_L3", "c"), ("Uв 110 кВ", "b"),
                                             ("IAW", "a"), ("Van", "a"), ("U12", "ab"), ("3I0", "residual"),
                                             ("Phase C current", "c"), ("Spare", "")])
def test_the_phase_in_a_name(name, place):
    assert parse_name(name, "").place == place


def test_a_record_of_nothing_is_refused(tmp_path):
    (tmp_path / "r.csv").write_text("t,X\n" + "".join(f"{n / 2000},{n % 7}\n" for n in range(400)))
    result = run("init", tmp_path / "bank.toml", "--record", tmp_path / "r.csv")
    assert result.exit_code == 2 and "no balanced set" in result.stderr and not (tmp_path / "bank.toml").exists()
