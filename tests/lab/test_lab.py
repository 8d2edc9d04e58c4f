"""The lab's controls and verdicts, stepped by hand, and its command."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from caprelay.bank import examples
from caprelay.bank.branch import Damage
from caprelay.bank.thresholds import solve_failed
from caprelay.cli.lab import lab_banks
from caprelay.common.errors import InputError
from caprelay.lab.bank import SYSTEM_EVENTS
from caprelay.lab.lab import Lab
from caprelay.relay.published.methods import add_published
from caprelay.relay.relay import Relay
from support.panel import ask, lab_at
from support.running import bank_file, totals
from support.waiting import wait_for


class Stepped:
    def __init__(self, settings, source, on_event):
        self.relay = Relay(settings, source.layout, [add_published()])
        self._blocks, self._on_event = source.blocks(), on_event

    def repaired(self, bank, location, *, by):
        self.relay.repaired(bank, location)

    def run(self, seconds):
        until_s = self.relay.status()["elapsed_s"] + seconds
        while self.relay.engine.snapshot()[0][0] < until_s * self.relay.layout.rate_hz:
            for event in self.relay.process(next(self._blocks)):
                self._on_event(event.as_dict())
        return self.relay.status()


@contextmanager
def stepped(*arguments):
    yield Stepped(*arguments)


@pytest.fixture(scope="module")
def banks():
    return lab_banks(None)


@pytest.fixture
def lab(banks):
    with Lab(banks, stepped) as lab:
        lab.relay.run(1.5)
        yield lab


def rows(lab, seconds):
    return {row["name"]: row for row in lab.state(lab.relay.run(seconds))["methods"]}


@pytest.mark.parametrize("name", examples.NAMES)
def test_each_kind_of_failure_is_found_in_each_example(lab, banks, name):
    lab.act({"do": "start", "name": name})
    places = [place for place in banks[name].bank().circuit.locations if not place.is_auxiliary]
    assert {row["verdict"] for row in rows(lab, 1.5).values()} == {"right"}
    for place, kind in zip((places[0], places[-1]), lab.options()["kinds"], strict=True):
        lab.act({"do": "fail", "name": place.label, "kind": kind})
        ours = rows(lab, 1.5)["caprelay"]
        assert ours["verdict"] == "right", kind
        assert place.label.replace("-", " ") in ours["says"]
        assert 0 < ours["delay_s"] < 0.5


def test_a_repair_renews_one_location_in_the_bank_and_in_the_relay(lab):
    for phase in "BBC":
        lab.act({"do": "fail", "name": phase})
        lab.relay.run(1.2)
    lab.act({"do": "repair", "name": "B"})
    assert (rows(lab, 2.5)["caprelay"]["says"], lab.relay.run(0)["zones"]["single-wye"]["alarms"].count("unexplained")
            ) == ("C\u00a0×\u00a01", 0)
    lab.act({"do": "fail", "name": "B"})
    assert rows(lab, 0.5)["caprelay"]["verdict"] == "right"


@pytest.mark.parametrize(("name", "kind", "count"), [("single-wye", "element", 9), ("double-wye", "element", 3),
                                                     ("externally-fused", "fuse", 1), ("tapped-wye", "element", 2)])
def test_the_drawing_of_a_rack_agrees_with_the_settings_calculation(banks, name, kind, count):
    with Lab({name: banks[name]}, stepped) as lab:
        circuit = banks[name].bank().circuit
        place = circuit.locations[0]
        for _ in range(count):
            lab.act({"do": "fail", "name": place.label, "kind": kind})
        drawn = lab.inside(place.label)
    failed = solve_failed(circuit, {place: Damage(0, count) if kind == "fuse" else Damage(count)})
    assert max(drawn["unit_pu"]) == pytest.approx(failed.unit_stress_pu[place])
    assert max(drawn["element_pu"]) == pytest.approx(failed.element_stress_pu[place])
    drawings = "".join(figure["drawing"] for figure in drawn["figures"])
    # Eight shorts are one whole unit, and the ninth is in the next.
    assert drawings.count('class="shorted"') + drawings.count('class="open"') == (2 if count == 9 else count)


def test_masking_blinds_the_conventional_element(lab):
    verdicts = []
    for phase in "ABC":
        lab.act({"do": "fail", "name": phase})
        methods = rows(lab, 2.2)
        verdicts.append((methods["caprelay"]["verdict"], methods["59NU unbalance"]["verdict"]))
    assert verdicts == [("right", "detects"), ("right", "detects"), ("right", "masked")]


def test_no_disturbance_is_taken_for_a_failure(lab):
    for name, kind in SYSTEM_EVENTS.items():
        lab.act({"do": "disturb", "name": name})
        assert lab.state(lab.relay.run(0.04))["disturbances"] == [name]
        assert rows(lab, kind.seconds + 0.5)["caprelay"]["says"] == "nothing"


def test_what_comes_and_goes_leaves_no_count_and_no_trip(lab):
    for name in set(lab.options()["disturbances"]) - set(SYSTEM_EVENTS):
        lab.act({"do": "start", "name": "single-wye"})
        lab.relay.run(1.5)
        lab.act({"do": "disturb", "name": name})
        status = lab.relay.run(6)
        assert (totals(status, "single-wye"), status["contacts"]["trip"]) == ([0, 0, 0], False), name


def test_the_relay_measures_the_noise_that_is_set_and_takes_it_for_no_failure(lab):
    def noise():
        return lab.relay.run(10)["zones"]["single-wye"]["locator"]["equations"][0]["noise"]

    quiet = noise()
    lab.act({"do": "noise", "snr_db": 56})
    assert noise() / quiet == pytest.approx(10, rel=0.2)
    assert rows(lab, 0.1)["caprelay"]["says"] == "nothing"


def test_sun_moves_the_point_and_fools_the_conventional_element(lab):
    lab.act({"do": "sun", "on": True})
    methods = rows(lab, 40)
    drift = lab.relay.run(0)["zones"]["single-wye"]["locator"]["equations"][0]["drift"]
    assert abs(complex(*drift)) == pytest.approx(1, abs=0.2)
    assert (methods["caprelay"]["verdict"], methods["59NU unbalance"]["verdict"]) == ("right", "false alarm")


@pytest.mark.parametrize(("request_", "message"), [
    ({"do": "fail", "name": "D"}, "A, B, C"), ({"do": "fail", "name": "A", "kind": "fuse"}, "element, unit"),
    ({"do": "start", "name": "other"}, "single-wye"), ({"do": "disturb", "name": "flood"}, "ground-fault"),
    ({"do": "noise", "snr_db": 0}, "snr_db"), ({"do": "melt"}, "do = "),
])
def test_an_impossible_request_is_explained(lab, request_, message):
    with pytest.raises(InputError, match=message):
        lab.act(request_)


def test_a_string_can_be_failed_to_its_end(lab):
    with pytest.raises(InputError, match="Start again"):
        for _ in range(7):
            lab.act({"do": "fail", "name": "A", "kind": "unit"})
            lab.relay.run(0.3)
    assert lab.relay.run(0.5)["contacts"]["trip"]


def test_a_users_bank_comes_first_without_its_links(tmp_path):
    banks = lab_banks(bank_file(tmp_path, '[mqtt]\nurl = "mqtt://127.0.0.1"\n[stress]\ntrip_pu = 1.2\n'))
    assert list(banks) == ["north", *examples.NAMES]
    assert (banks["north"].tables.mqtt, banks["north"].bank().stress.trip_pu) == (None, 1.2)


def test_the_controls_keep_other_sites_out_and_can_need_a_password(banks):
    request = {"do": "fail", "name": "A"}
    with lab_at(banks, lab_password="0123456789ab") as url:
        right = {"Authorization": "Bearer 0123456789ab"}
        assert [ask(url, "/page/lab", request, headers).status
                for headers in ({}, right | {"Origin": "http://other.example"}, right)] == [401, 403, 200]
    with lab_at(banks) as url:
        assert ask(url, "/page/lab", request, {"Origin": "http://other.example"}).status == 403


def test_the_command_plays_through_a_rig_and_leaves_nothing_behind(tmp_path):
    command = [sys.executable, "-m", "caprelay", "lab", "--http", "0", "--rig", "virtual", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
                          env=os.environ | {"TMPDIR": str(tmp_path)}) as process:
        try:
            url = json.loads(process.stdout.readline())["url"]
            wait_for(lambda: ask(url, "/api/status").json["elapsed_s"] > 1.2)
            ask(url, "/page/lab", {"do": "fail", "name": "C"})
            wait_for(lambda: totals(ask(url, "/api/status").json, "single-wye") == [0, 0, 1])
            assert ask(url, "/page/lab", {"do": "start", "name": "double-wye"}).status == 200
        finally:
            process.send_signal(signal.SIGINT)
        log = process.communicate(timeout=60)[1]
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])
    assert "output 1 plays VA" in log
    assert "Traceback" not in log
