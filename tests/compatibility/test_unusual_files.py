"""Files that the release ran, although they are wired or named in ways that the relay now has doubts about."""

import json

import pytest

import caprelay
from caprelay.bench.stand_in.relay import StandIn
from caprelay.relay.relay import Relay
from caprelay.service.scada.point_list import PointList
from caprelay.settings.file import parse_settings
from support.bench_files import write_toml
from support.commands import run
from support.simulate import events, samples, save, simulate
from support.wirings import wired_document

GROUNDED = {"connection": "double-wye", "grounding": "solid"}
OWN = {"in": "IN2", "breaker": "52B"}
# What each function needs to be set, by its table.
FUNCTIONS = {"60N": {}, "50Q": {}, "21C": {}, "59C": {}, "59": {"pickup_pu": 1.15}, "27": {"pickup_pu": 0.5}, "37": {},
             "50P": {"pickup_pu": 4}, "51P": {"pickup_pu": 1.35}, "50G": {"pickup_pu": 1}, "51G": {"pickup_pu": 0.2},
             "49": {"time_constant_s": 600}, "50BF": {}, "close_inhibit": {}, "loss_of_potential": {}}


def two_zones(roles, second, protection=None):
    """The second has the channels of the first, but for `second`. None takes a role out."""
    zones = [wired_document(roles, tables={"protection": protection or {}}, name=name, **GROUNDED) for name in "ab"]
    zones[1]["channels"] = {role: wire for role, wire in (zones[1]["channels"] | second).items() if wire}
    return {"relay": {"name": "station", "frequency_hz": 50}, "banks": zones}


@pytest.mark.parametrize(("roles", "second", "cause"), [
    ("va vb vc in breaker", {"breaker": "52B"}, "share in"),
    ("va vb vc ig breaker", {"breaker": "52B"}, "share ig"),
    ("va vb vc ia ib ic in breaker", OWN | {"ia": "IA2"}, "only some of their phase CTs"),
    ("va vb vc ia ib ic breaker", {"breaker": "52B"}, "Wire an input of its own"),
    ("va vb vc ia ib ic in breaker", OWN | {"in": None}, "'b' shares its phase CTs"),
])
def test_zones_that_cannot_be_steps_run_each_for_itself_with_a_warning(tmp_path, caplog, roles, second, cause):
    bank = write_toml(tmp_path / "bank.toml", document := two_zones(roles, second))
    failure = {"time_s": 0.7, "bank": "a", "location": "B-left"}
    record = save(simulate(parse_settings(document), [failure], seconds=1.1, rate_hz=1600, snr_db=90), tmp_path / "r")
    caplog.clear()
    assert ("a", "failure") in [(event.bank, event.details.get("element")) for event in caprelay.replay(bank, record)]
    assert cause in caplog.text


def test_check_gives_the_warning_too(tmp_path):
    bank = write_toml(tmp_path / "bank.toml", two_zones("va vb vc in breaker", {"breaker": "52B"}))
    checked = json.loads(run("check", bank, "--json").stdout)
    assert checked["valid"] and "'a' and 'b' share in" in checked["warnings"][0]


@pytest.mark.parametrize(("roles", "second", "lacking", "own_cts"), [
    ("va vb vc ia ib ic in breaker", OWN, "", "50Q 21C 50G 51G"),
    ("ia ib ic in breaker", OWN, "21C 59 27 loss_of_potential", "50Q 59C 50G 51G"),
    ("va vb vc ia ib ic in", {"in": "IN2"}, "37", "50Q 21C 50G 51G 50BF close_inhibit"),
])
def test_no_function_is_refused_for_being_behind_shared_cts(roles, second, lacking, own_cts):
    unlinked = []
    for name in [name for name in FUNCTIONS if name not in lacking.split()]:
        settings = parse_settings(two_zones(roles, second, {name: FUNCTIONS[name]}))
        flags = StandIn(settings, {}).zones["b"]
        assert any(flag.startswith(name.replace("loss_of_potential", "LOP")) for flag in flags)
        assert bool(settings.warnings) != bool(settings.bank("b").channels.other_steps)
        unlinked += [name] * len(settings.warnings)
    assert unlinked == own_cts.split()


@pytest.mark.parametrize(("disturbance", "expected"), [
    ({"kind": "vt_loss", "phases": "ABC"}, {("alarm", "LOP")}),
    ({"kind": "voltage", "change_pu": -0.7}, {("trip", "27")}),
    ({"kind": "bank_off", "bank": "b"}, set()),
])
def test_a_step_tells_lost_bus_vts_from_a_low_bus(disturbance, expected):
    protection = {"27": {"pickup_pu": 0.5, "delay_s": 0.2}, "loss_of_potential": {"alarm_s": 0.2}}
    settings = parse_settings(two_zones("va vb vc ia ib ic in breaker", OWN, protection))
    found = events(settings, simulate(settings, [], disturbance | {"start_s": 0.6}, seconds=1.2, rate_hz=1600))
    assert {(event["type"], event["element"]) for event in found if event["bank"] == "a"} == expected


def test_one_bank_may_be_watched_by_another_input_in_each_zone():
    settings = parse_settings(two_zones("ia ib ic in breaker", {"in": None, "ig": "IG"}))
    assert [zone.channels.other_steps for zone in settings.banks] == [[], []] and not settings.warnings


def test_a_step_that_is_watched_twice_is_one_step_to_the_others():
    document = two_zones("ia ib ic in breaker", OWN)
    document["banks"].append(document["banks"][1] | {"bank": document["banks"][1]["bank"] | {"name": "b again"}})
    assert [len(zone.channels.other_steps) for zone in parse_settings(document).banks] == [1, 1, 1]


def test_the_registers_of_a_step_keep_the_shared_currents():
    settings = parse_settings(two_zones("ia ib ic in breaker", OWN))
    status = {"contacts": {}, "zones": {"a": {}, "b": {}}}
    assert ("metering", "channels", "IA", "fundamental") in [
        each.mqtt for each in PointList(settings, status).placed if each.zone == "b" and each.exists]


@pytest.mark.parametrize(("element", "exit_code"), [("feeder_pickup", 0), ("59 pickup", 2)])
def test_a_plan_may_expect_an_alarm_from_a_rule_whose_name_ends_in_pickup(tmp_path, element, exit_code):
    rule = {"name": "feeder_pickup", "when": 'abs("VA") > 14000', "action": "alarm"}
    write_toml(tmp_path / "bank.toml", wired_document("va vb vc vn", tables={
        "logic": {"rules": [rule]}, "protection": {"59": FUNCTIONS["59"]}}))
    result = run("bench", write_toml(tmp_path / "plan.toml", {"bank": "bank.toml", "settle_s": 0, "tests": [{
        "name": "rise", "shot": {"vary": "bus", "level": 1.2, "hold_s": 0.1},
        "expect": [{"event": "alarm", "element": element}]}]}))
    assert (result.exit_code, "makes no alarm" in result.stderr) == (exit_code, bool(exit_code))


def test_a_path_that_is_not_used_may_hold_an_escape(tmp_path):
    bank = write_toml(tmp_path / "bank.toml", wired_document("va vb vc vn"))
    record = save(simulate(parse_settings(wired_document("va vb vc vn")), seconds=0.3, rate_hz=1600), tmp_path / "r")
    bank.write_text(bank.read_text() + 'mqtt = { ca_file = "certs\\root.pem" }\n')
    assert caprelay.replay(bank, record) == []


def test_a_record_may_have_a_constant_channel(tmp_path):
    (tmp_path / "r.cfg").write_text("s,d\n1,1A,0D\n1,F,,,Hz,0,60,0,-32767,32767\n60\n1\n1920,2\n"
                                    "01/01/2020,00:00:00.0\n01/01/2020,00:00:00.0\nASCII\n")
    (tmp_path / "r.dat").write_text("1,0,0\n2,521,0\n")
    assert json.loads(run("inspect", tmp_path / "r.cfg", "--json").stdout)["analog"][0]["rms"] == 60


def test_a_step_keeps_the_harmonics_of_its_phase_currents():
    def harmonics(second):
        settings = parse_settings(two_zones("va vb vc ia ib ic in breaker", OWN | second))
        source = simulate(settings, seconds=1.5, rate_hz=3200)
        relay = Relay(settings, source.layout)
        relay.process(samples(source))
        return relay.status()["zones"]["a"]["metering"]["harmonics"]["ia"]

    shared, own = harmonics({}), harmonics({"ia": "IA2", "ib": "IB2", "ic": "IC2"})
    assert (shared["rms"][0], shared["thd_percent"]) == pytest.approx((own["rms"][0], own["thd_percent"]), rel=0.05)
