"""demo, init and check."""

import json

import pytest

from caprelay.bank.examples import example_path
from caprelay.settings.file import load_settings
from support.banks import located
from support.commands import json_lines, run
from support.simulate import save, simulate


def checked(*arguments):
    result = run("check", "--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["banks"][0]


def test_the_demo_finds_the_masking_sequence_and_ends_with_the_lab():
    assert located(json_lines(run("demo", "--json").stdout)) == [("A", 1), ("B", 1), ("C", 1), ("B", 2)]
    assert "caprelay lab" in run("demo").stdout.splitlines()[-1]


@pytest.mark.parametrize("options", [
    "--connection delta --rotation acb", "--grounding resistor --inputs va,vb,vc,ig", "--inputs vab,vbc,vod",
    "--connection double-wye --grounding solid --filter c-type --fusing internal --inputs va,vb,vc,ia,ib,ic,in",
    "--filter double-tuned --fusing external --inputs vab,vbc,vod,ixa,ixb,ixc", "--inputs isa,isb,isc",
])
def test_init_writes_each_further_kind_so_that_every_location_is_seen(tmp_path, options):
    assert run("init", tmp_path / "new.toml", *options.split()).exit_code == 0
    assert all(load_settings(tmp_path / "new.toml").bank().balance.visible())


def test_init_refuses_inputs_that_the_bank_cannot_have(tmp_path):
    result = run("init", tmp_path / "new.toml", "--connection", "delta", "--inputs", "vab,vn")
    assert result.exit_code == 2 and "this delta has no vn" in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("fusing", ["internal", "external", "fuseless"])
@pytest.mark.parametrize(("connection", "grounding"), [
    ("single-wye", "solid"), ("single-wye", "capacitor"), ("double-wye", "isolated"), ("h-bridge", "ungrounded"),
])
def test_what_init_writes_passes_check(tmp_path, connection, grounding, fusing):
    path = tmp_path / "bank.toml"
    name = 'Süd "2" \\ [b]'
    assert run("init", path, "--connection", connection, "--grounding", grounding, "--fusing", fusing,
               "--name", name).exit_code == 0
    bank = checked(path)
    assert bank["name"] == name
    assert all(place["expected_delay_s"] and not place["looks_like"] for place in bank["locations"])


def test_init_overwrites_nothing_and_refuses_an_impossible_bank(tmp_path):
    path = tmp_path / "bank.toml"
    assert run("init", path, "--grounding", "isolated").exit_code == 2
    assert not path.exists()
    path.write_text("mine")
    assert (run("init", path).exit_code, path.read_text()) == (2, "mine")


def test_check_names_the_limits_of_a_wiring_and_what_lifts_them():
    assert checked(example_path("single-wye"))["limits"] == [
        "Equal failures at the same instant cancel, and go unseen, if they are in A, B and C together.",
        "It would see more with ia, ib, ic wired too."]
    assert "This wiring tells all its locations apart." in run("check", example_path("tapped-wye")).stdout


def test_check_names_each_compared_input_once():
    text = " ".join(run("check", example_path("double-wye")).stdout.split())
    assert "from the balance of these inputs: va, vb, vc, ia, ib, ic and in." in text


def test_check_says_when_nothing_can_be_located(tmp_path):
    path = tmp_path / "bank.toml"
    path.write_text(example_path("single-wye").read_text().replace('vn = "VN"\n', ""))
    bank = checked(path)
    assert not any(place["visible"] for place in bank["locations"])
    assert "no failure can be located" in bank["limits"][0]


def test_check_measures_a_records_noise(tmp_path):
    bank = example_path("single-wye")
    record = save(simulate(bank, seconds=4, snr_db=44), tmp_path / "noisy")
    assumed, measured = checked(bank)["locations"][0], checked(bank, record)["locations"][0]
    assert assumed["signal_to_noise"] / measured["signal_to_noise"] == pytest.approx(10, rel=0.3)
    assert measured["expected_delay_s"] > 3 * assumed["expected_delay_s"]
