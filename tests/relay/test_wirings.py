"""The usual medium-voltage banks and wirings, from the file to the events."""

import re
from dataclasses import replace

import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.examples import example_path
from caprelay.bank.locations import Location
from caprelay.common.errors import InputError
from caprelay.common.samples import Block
from caprelay.relay.limits import wiring_limits, wiring_warnings
from caprelay.relay.offline.residuals import Residuals
from caprelay.relay.offline.stretches import StretchFinder
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.settings.file import parse_settings
from support.banks import located, of_type
from support.bench_files import write_toml
from support.commands import run
from support.simulate import events, samples, save, simulate
from support.wirings import wired, wired_document

REAL = {"ratio_error": 0.005, "angle_error_deg": 0.2, "offset_hz": 0.15, "snr_db": 70}
DOUBLE = {"connection": "double-wye"}
DELTA = {"connection": "delta", "series_groups": 4}
WIRINGS = {
    "acb": ("va vb vc vn breaker", {"rotation": "ACB"}),
    "broken-delta": ("vab vbc v3v0 vn breaker", {}),
    "open-delta": ("vbc vca vod breaker", {}),
    "lines-and-one-vt": ("vab vbc vc vn breaker", {}),
    "delta": ("vab vbc ia ib ic", DELTA),
    "delta-two-cts-acb": ("va vb vc ia ib", {**DELTA, "rotation": "ACB"}),
    "delta-strings": ("vab vbc strings", {**DELTA, "strings": 2}),
    "two-cts": ("ia ic in", DOUBLE),
    "two-cts-grounded": ("ia ic in", {**DOUBLE, "grounding": "solid"}),
    "one-ct-acb": ("ib in", {**DOUBLE, "rotation": "ACB"}),
    "one-line-vt": ("vca vod breaker", {}),
    "one-vt-isolated": ("va vnn breaker", {**DOUBLE, "grounding": "isolated"}),
    "resistor-vt": ("va vb vc vn breaker", {"grounding": "resistor", "neutral_ohm": 100}),
    "resistor-ct": ("va vb vc ig breaker", {"grounding": "resistor", "neutral_ohm": 5}),
    "strings-alone": ("strings", {"strings": 3, "parallel_units": 1}),
    "unequal-strings": ("ia ib ic in", {**DOUBLE, "parallel_units": 1, "string_units": [[2, 3], [2]]}),
}


def told(settings, failures=(), *disturbances, **options):
    failures = [{"time_s": time_s, "location": label} for label, time_s in failures]
    return events(settings, simulate(settings, failures, *disturbances, **REAL | options))


def alarms_and_trips(found):
    return [(e["type"], e["element"]) for e in found if e["type"] in ("alarm", "trip")]


def test_the_h_bridge_with_unequal_strings_matches_its_published_figures():
    circuit, place = wired(example="unequal-strings").bank().circuit, Location("A", "left", "lower")
    for fuses, bridge_a, unit_kv in ((1, 0.09, 2.95), (4, 0.42, 3.04), (8, 1.10, 3.22)):
        solved = circuit.solve(circuit.farads({place: Damage(fuses)}))
        unit_pu = abs(solved.branch_v[1]) * circuit.branches[place].unit_stress_per_v(Damage(fuses))
        assert (round(abs(solved.signals["iha"]), 2), round(unit_pu * 3.299, 2)) == (bridge_a, unit_kv)


@pytest.mark.parametrize("name", WIRINGS)
def test_each_wiring_locates_through_system_faults_and_trips_on_a_flashover(name):
    roles, nameplate = WIRINGS[name]
    settings = wired(roles, **nameplate)
    labels = [place.label for place in settings.bank().circuit.locations]
    chosen = [labels[0], labels[len(labels) // 2], labels[-1], labels[-1]]
    groups = settings.bank().bank.series_groups // 2
    found = told(settings, zip(chosen, (1.0, 2.5, 4.0, 5.5), strict=True), ("fault", 1.6, 1.7, "BG"),
                 ("fault", 3.1, 3.2, "AC"),
                 {"kind": "flashover", "start_s": 7, "location": labels[1], "groups": groups}, seconds=7.6)
    before = [event for event in found if event["reported_s"] < 7]
    assert located(before) == [(label, 1) for label in chosen]
    assert alarms_and_trips(before) == [("alarm", "failure")] and not of_type(before, "unexplained_step")
    assert of_type(found, "trip")


@pytest.mark.parametrize("name", ["one-ct-acb", "delta", "resistor-vt", "strings-alone"])
def test_the_voltage_on_the_units_is_that_of_the_circuit(name):
    settings = wired(WIRINGS[name][0], **WIRINGS[name][1])
    circuit = settings.bank().circuit
    place = circuit.locations[-1]
    failures = [{"time_s": 1 + 0.2 * k, "location": place.label} for k in range(8)]
    simulation = simulate(settings, failures, seconds=5, tolerance=0, negative_sequence=0, short_circuit_ratio=1000)
    relay = Relay(settings, simulation.layout)
    for block in simulation.blocks():
        relay.process(block)
    volts = abs(circuit.solve(circuit.farads({place: Damage(8)})).branch_v[-1])
    shown = relay.status()["zones"]["mv"]["locator"]["locations"][-1]
    assert shown["total"] == 8
    assert shown["stress_pu"] == pytest.approx(volts * circuit.branches[place].unit_stress_per_v(Damage(8)), rel=0.005)


@pytest.mark.parametrize("example", ["c-type", "double-tuned"])
def test_a_filters_auxiliary_capacitor_is_told_from_its_main_one(example):
    settings = wired(example=example)
    places = settings.bank().circuit.locations
    found = told(settings, [(places[-1].label, 1.5), (places[0].label, 3.5)],
                 {"kind": "frequency", "start_s": 0.5, "end_s": 5, "change_hz": -0.6})
    assert located(found) == [(places[-1].label, 1), ("A-left", 1)]
    assert of_type(found, "element_failure")[0]["part"] == "auxiliary"
    assert alarms_and_trips(found) == [("alarm", "failure")]


UNGROUNDED_SYSTEM = {
    "neutral-vt": ("va vb vc vn breaker", {}), "no-status": ("va vb vc vn", {}),
    "broken-delta": WIRINGS["broken-delta"],
    "open-delta": ("va vb vc vod breaker", {}), "neutral-ct": ("va vb vc vn in breaker", DOUBLE),
    "delta": WIRINGS["delta-two-cts-acb"], "one-ct": WIRINGS["one-ct-acb"],
    "taps": ("va vb vc vn ia ic iha ihb ihc vta vtb vtc", {"connection": "h-bridge", "bridge_groups": 1}),
}


@pytest.mark.parametrize("start_s", [2.0, -1.0])
@pytest.mark.parametrize("name", UNGROUNDED_SYSTEM)
def test_failures_are_located_through_a_ground_fault_that_stands(name, start_s):
    roles, nameplate = UNGROUNDED_SYSTEM[name]
    settings = wired(roles, **nameplate)
    labels = [place.label for place in settings.bank().circuit.locations]
    chosen = [labels[0], labels[-1], labels[0]]
    found = told(settings, zip(chosen, (12.0, 15.0, 27.0), strict=True), ("fault", start_s, 18.0, "AG"),
                 system_grounding="ungrounded", rate_hz=1600)
    assert located(found) == [(label, 1) for label in chosen]
    assert [event["reported_s"] for event in of_type(found, "element_failure")] == pytest.approx([12, 15, 27], abs=0.5)
    assert alarms_and_trips(found) == [("alarm", "failure")] and not of_type(found, "unexplained_step")


def test_21c_measures_each_string_and_names_the_one_that_has_changed():
    settings = wired(example="string-cts", tables={"protection": {"21C": {"alarm_on": "element", "alarm_s": 0.2}}})
    simulation = simulate(settings, [{"time_s": 1, "location": "B string 2"}], tolerance=0, offset_hz=0.5)
    relay = Relay(settings, simulation.layout)
    found = [event.as_dict() for block in simulation.blocks() for event in relay.process(block)]
    assert [(e["phase"], e["part"]) for e in found if e.get("element") == "21C alarm"] == [("B", "string2")]
    string_ohm = 5 * 14.9e3**2 / 600e3
    measured = relay.status()["zones"]["string-cts"]["metering"]["string_reactance_ohm"]
    expected = dict.fromkeys(measured, string_ohm) | {"B-string2": string_ohm * 39 / 40}
    assert measured == pytest.approx(expected, rel=1e-3)


def test_a_delta_is_metered_leg_by_leg_and_guarded_between_lines():
    settings = wired("vab vbc ia ic", tables={"protection": {"59": {"delay_s": 0.1}, "27": {}, "51P": {}, "59C": {}}},
                     **DELTA, rotation="ACB")
    simulation = simulate(settings, [], {"kind": "voltage", "start_s": 1, "change_pu": 0.15}, tolerance=0,
                          negative_sequence=0, harmonics=0)
    relay = Relay(settings, simulation.layout)
    found = [event.as_dict() for block in simulation.blocks() for event in relay.process(block)]
    assert sorted((e["element"], e["phase"]) for e in of_type(found, "trip")) == [("59", p) for p in ("AB", "BC", "CA")]
    status = relay.status()["zones"]["mv"]
    assert status["metering"]["capacitance_uf"] == pytest.approx(dict.fromkeys(("AB", "BC", "CA"), 9.21), rel=2e-3)
    assert status["metering"]["sequence"]["v2"]["magnitude"] < 20
    assert status["59C pu"] == pytest.approx([1.15 * 22 / 4 / 7.2] * 3, rel=0.01)


ALONE = {"in": (DOUBLE, "60N"), "vod": ({}, "59NU"), "vn": ({}, "59NT")}


@pytest.mark.parametrize("role", ALONE)
def test_a_neutral_input_alone_alarms_and_trips_as_fuses_blow(role):
    nameplate, function = ALONE[role]
    settings = wired(f"{role} breaker", **nameplate)
    label = settings.bank().circuit.locations[-1].label
    found = told(settings, [(label, 1 + 0.6 * k) for k in range(8)] + [(label, 17), (label, 17.6)],
                 seconds=24, rate_hz=1000)
    said = alarms_and_trips(found)
    assert said.index(("alarm", f"{function} alarm")) < said.index(("trip", f"{function} slow"))
    assert of_type(found, "trip")[0]["reported_s"] > 17 and not located(found)
    steps = [event["total"] for event in of_type(found, "unexplained_step")]
    assert steps == ([] if role == "vn" else list(range(1, 11)))
    assert any(f"{function} is on by default" in limit for limit in wiring_limits(settings.bank()))


@pytest.mark.parametrize("roles", ["in", "in breaker", "vn breaker"])
def test_a_healthy_bank_with_a_neutral_input_alone_is_silent(roles):
    settings = wired(roles, **DOUBLE, fusing="fuseless", parallel_units=1, strings=6)
    assert told(settings, [], ("fault", 3, 3.25, "AG"), ("fault", 6, 6.3, "BC"), ("bank_off", 9, 12),
                {"kind": "voltage", "start_s": 15, "change_pu": -0.06}, {"kind": "voltage", "start_s": 18,
                "change_pu": 0.06, "phases": "B"}, ("open_pole", 21, 21.06, "C"), tolerance=0.01, seconds=32, seed=3,
                rate_hz=1000) == []


def test_a_step_that_goes_at_once_is_not_counted_and_one_that_goes_later_is_not_counted_twice():
    settings = wired("in breaker", **DOUBLE, fusing="fuseless", parallel_units=1, strings=2)
    for lasting_s, counts in ((0.5, []), (3.0, [(1, 1), (0, 1)])):
        found = told(settings, [], {"kind": "sun", "location": "A-left", "start_s": 1, "end_s": 1.01, "change_pu": 0.1},
                     {"kind": "sun", "location": "A-left", "start_s": 1 + lasting_s, "end_s": 1.01 + lasting_s,
                      "change_pu": -0.1}, seconds=7)
        assert [(event["count"], event["total"]) for event in of_type(found, "unexplained_step")] == counts


def steps(roles, own="in"):
    banks = []
    for number, units in enumerate((2, 4, 4), 1):
        bank = wired_document(roles, name=f"step{number}", parallel_units=units, **DOUBLE)
        banks.append(bank | {"channels": bank["channels"] | {"breaker": f"52A{number}"}
                             | ({own: f"OWN{number}"} if own else {})})
    return parse_settings({"relay": {"name": "station", "frequency_hz": 50}, "banks": banks})


@pytest.mark.parametrize("shared", ["vab vbc", "ia ib ic", "ib", "va vb vc ia ic"])
def test_switching_a_step_is_no_event_and_each_keeps_its_own_counts(shared):
    settings = steps(shared)
    failures = [{"time_s": time_s, "bank": f"step{number}", "location": label} for time_s, number, label in (
        (1.0, 1, "B-left"), (3.0, 3, "C-right"), (4.5, 2, "A-left"), (6.5, 1, "B-left"))]
    switching = [{"kind": "bank_off", "bank": f"step{number}", "start_s": start_s, "end_s": end_s}
                 for number, start_s, end_s in ((2, -1, 2.2), (1, 3.7, 5.5), (3, 5.0, None))]
    simulation = simulate(settings, failures, *switching, **REAL, short_circuit_ratio=100)
    relay = Relay(settings, simulation.layout)
    found = [event.as_dict() for block in simulation.blocks() for event in relay.process(block)]
    assert [(e["bank"], e["phase"], e["total"]) for e in of_type(found, "element_failure")] == [
        ("step1", "B", 1), ("step3", "C", 1), ("step2", "A", 1), ("step1", "B", 2)]
    assert set(alarms_and_trips(found)) == {("alarm", "failure")} and not of_type(found, "unexplained_step")
    healthy = relay.status()["zones"]["step2"]["locator"]["locations"][-1]
    assert healthy["stress_pu"] == pytest.approx(22 / 3**0.5 / 2 / 7.2, rel=0.03)


@pytest.mark.parametrize("example", ["delta", "string-cts", "double-tuned"])
def test_the_crews_report_names_the_new_places(example, tmp_path):
    settings = wired(example=example)
    place = settings.bank().circuit.locations[-1]
    record = save(simulate(settings, [{"time_s": 1, "location": place.label}], seconds=2.5), tmp_path / "record.cfg")
    assert run("report", example_path(example), record, "-o", tmp_path / "report.html").exit_code == 0
    assert f"Phase {place.label.replace('-', ' ')}: 1 element failed" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["delta-strings", "delta-two-cts-acb", "two-cts", "one-ct-acb", "broken-delta"])
def test_no_dead_input_trips_a_healthy_bank_through_what_is_derived_from_it(name):
    settings = wired(WIRINGS[name][0], **WIRINGS[name][1])
    simulation = simulate(settings, seconds=4, **REAL, rate_hz=1600)
    block = samples(simulation)
    for column, channel in enumerate(simulation.layout.analog):
        analog = block.analog.copy()
        analog[1600:, column] = 0
        found = Relay(settings, simulation.layout).process(Block(analog, block.status))
        assert [event for event in found if event.type == "trip"] == [], channel.id


def test_a_ground_fault_that_only_the_broken_delta_shows_is_no_failure():
    settings = wired("vab vbc v3v0 vn breaker")
    # With this seed's transformer errors, the shift leaves a residual like that of one element.
    found = told(settings, [("C", 8.0)], ("fault", 2.0, 10.0, "BG"), system_grounding="ungrounded", rate_hz=1600,
                 ratio_error=0.004, angle_error_deg=0.05, seed=5, seconds=12)
    assert located(found) == [("C", 1)] and not of_type(found, "failure_withdrawn")


def test_a_resistive_ground_fault_does_not_trip_a_bank_through_its_only_vt():
    settings = wired("va in breaker", **DOUBLE)
    simulation = simulate(settings, [{"time_s": 1, "location": "A-left"}, {"time_s": 6, "location": "B-left"}],
                          seconds=11, rate_hz=1600)
    block = samples(simulation)
    analog = block.analog.copy()
    # Such a fault on another phase raises the VT, and leaves the bank as it was.
    analog[3 * 1600 : 8 * 1600, [channel.id for channel in simulation.layout.analog].index("VA")] *= 1.3
    found = [event.as_dict() for event in Relay(settings, simulation.layout).process(Block(analog, block.status))]
    assert located(found) == [("A-left", 1), ("B-left", 1)] and alarms_and_trips(found) == [("alarm", "failure")]


@pytest.mark.parametrize(("roles", "nameplate", "opened"), [("vab vbc ia ic", DELTA, "B"), ("in", DOUBLE, "AC")])
def test_poles_that_disagree_give_their_own_alarm_and_no_step(roles, nameplate, opened):
    document = wired_document(roles, **nameplate)
    document["channels"] = document["channels"] | {"breaker": ["52A-A", "52A-B", "52A-C"]}
    found = told(parse_settings(document), [], ("bank_off", 2, 6, opened), seconds=6, rate_hz=1600, tolerance=0.01)
    assert [(event["type"], event.get("element")) for event in found] == [("alarm", "52PD")]


@pytest.mark.parametrize("out", [(1,), (1, 3)])
def test_a_short_record_and_a_reference_follow_the_steps_that_are_switched_in(out):
    settings, short = steps("ia ib ic"), {"seconds": 0.22, "snr_db": 90, "rate_hz": 3200, "tolerance": 0.02}
    switched = [{"kind": "bank_off", "bank": f"step{number}", "start_s": -1} for number in out]

    def replayed(failures, reference=None):
        source = simulate(settings, failures, *switched, **short)
        return [event.as_dict() for event in play(Relay(settings, source.layout), source, reference=reference)]

    assert located(replayed([{"time_s": 0.1, "bank": "step2", "location": "A-left", "count": 4}])) == [("A-left", 4)]
    assert replayed([], simulate(settings, [], **short)) == []


@pytest.mark.parametrize("breaker", [{}, {"breaker": "52a"}])
def test_one_bank_may_be_watched_twice_with_or_without_its_status(breaker):
    first, second = (wired_document("ia ib ic in", name=name, **DOUBLE) for name in ("first", "second"))
    first["channels"], second["channels"] = first["channels"] | {"breaker": "52A"}, second["channels"] | breaker
    settings = parse_settings({"relay": {"name": "station", "frequency_hz": 50}, "banks": [first, second]})
    assert [zone.channels.other_steps for zone in settings.banks] == [[], []]


def test_shared_cts_give_no_reading_without_the_status_of_the_other_steps():
    settings = steps("ia ib ic")
    source, residuals = simulate(settings, [], seconds=0.2), Residuals(settings.bank("step2"))
    without = replace(source.layout, status=tuple(name.replace("52A3", "spare") for name in source.layout.status))
    assert [len(StretchFinder(residuals, layout, 2).find(samples(source))) for layout in (source.layout, without)] == [
        1, 0]


@pytest.mark.parametrize("listed", [True, False])
def test_a_step_that_is_always_in_draws_its_current_through_the_simulated_cts(listed):
    own, other = (wired_document("ia ic in", name=name, **DOUBLE) for name in ("own", "other"))
    own["channels"], other["channels"] = own["channels"] | {"breaker": "52A"}, other["channels"] | {"in": "IN2"}
    other["channels"].pop("breaker", None)
    settings = parse_settings({"relay": {"name": "station", "frequency_hz": 50}, "banks": [own, other]})
    if listed:
        own["channels"]["other_steps"] = [{"mvar": settings.bank("other").mvar}]
        settings = parse_settings(own)
    simulation = simulate(settings, [{"time_s": 1, "bank": "own", "location": "B-left"}], seconds=1.5, rate_hz=1600)
    relay = Relay(settings, simulation.layout)
    assert located([event.as_dict() for event in relay.process(samples(simulation))]) == [("B-left", 1)]
    both_a = 2 * settings.bank("own").circuit.base_a
    assert relay.status()["channels"]["IA"]["fundamental"] == pytest.approx(both_a, rel=0.03)


def test_a_broken_status_wire_of_one_step_does_not_trip_another():
    settings = steps("ia ic")
    simulation = simulate(settings, [{"time_s": 1, "bank": "step2", "location": "A-left"}], seconds=9, rate_hz=1600)
    block = samples(simulation)
    status = block.status.copy()
    status[3 * 1600 :, list(simulation.layout.status).index("52A1")] = 0
    found = [event.as_dict() for event in Relay(settings, simulation.layout).process(Block(block.analog, status))]
    assert located(found) == [("A-left", 1)] and not of_type(found, "trip")


def test_a_neutral_vt_alone_alarms_long_before_a_whole_unit_is_open():
    settings = wired("vn breaker", series_groups=1, voltage_kv=11)
    found = told(settings, [("B", 1 + 0.1 * k) for k in range(6)], seconds=13, rate_hz=1000, tolerance=0)
    assert alarms_and_trips(found) == [("alarm", "59NT alarm")]


def test_a_file_that_protects_nothing_is_warned_of():
    (warning,) = wiring_warnings(wired("ia ib ic", **DELTA).bank())
    assert "nothing alarms or trips" in warning and "vab, vbc" in warning and "50Q" in warning
    assert wiring_warnings(wired("ia ib ic", tables={"protection": {"50Q": {}}}, **DELTA).bank()) == []
    assert wiring_warnings(wired("in", **DOUBLE).bank()) == []
    document = wired_document("ia ic in", **DOUBLE)
    document["channels"] = document["channels"] | {"other_steps": [{"mvar": 2.0}]}
    assert "has no breaker status" in wiring_warnings(parse_settings(document).bank())[0]


def test_a_bank_that_trips_only_after_several_units_passes_its_commissioning():
    assert run("bench", "commissioning", "--bank", example_path("open-delta"), "--only", "the delay").exit_code == 0


def test_a_step_whose_neighbour_is_always_in_passes_its_commissioning(tmp_path):
    document = wired_document("ia ib ic in breaker", tables={"protection": {"50P": {"pickup_pu": 3}}}, **DOUBLE)
    document["channels"] = document["channels"] | {"other_steps": [{"mvar": 6}]}
    result = run("bench", "commissioning", "--bank", write_toml(tmp_path / "bank.toml", document), "--only", "50P: pi")
    assert "1 passed" in result.stdout


def test_three_52b_contacts_taken_for_52a_are_named():
    def with_poles(invert):
        document = wired_document("ia ib ic in", **DOUBLE)
        poles = [{"id": f"52-{phase}", "invert": invert} for phase in "ABC"]
        return parse_settings(document | {"channels": document["channels"] | {"breaker": poles}})

    source = simulate(with_poles(True), seconds=0.5, rate_hz=1600)
    with pytest.raises(InputError, match=r"\(52-A, 52-B and 52-C\) reads open throughout. If they are 52b"):
        list(play(Relay(with_poles(False), source.layout), source))


def test_a_bank_with_only_voltages_is_not_taken_to_be_in_when_its_status_is_not_recorded():
    settings = wired("va vb vc vn breaker")

    def n_stretches(*switching):
        source = simulate(settings, [], *switching, seconds=0.2, tolerance=0.01, snr_db=90)
        finder = StretchFinder(Residuals(settings.bank()), replace(source.layout, status=("spare",)), 2)
        return len(finder.find(samples(source)))

    assert (n_stretches(), n_stretches({"kind": "bank_off", "start_s": -1})) == (1, 0)


def test_one_open_pole_holds_the_locator_and_is_named():
    settings = wired(example="resistor-grounded")
    found = told(settings, [("C", 4.0)], ("bank_off", 1, 3, "B"))
    assert alarms_and_trips(found) == [("alarm", "52PD"), ("alarm", "failure")]
    assert located(found) == [("C", 1)] and not of_type(found, "unexplained_step")


@pytest.mark.parametrize(("roles", "nameplate", "message"), [
    ("vab vbc vn", DELTA, "A delta has no neutral: wire vab and vbc with ia, ib and ic"),
    ("vab vod", {"grounding": "solid"}, "wire ig or taps"),
    ("va vb vn", {}, "lacks vc. Wire all of va, vb and vc, or one alone"),
    ("strings", {"connection": "h-bridge", "bridge_groups": 1}, "Wire the bridge currents"),
    ("isa isb isc", {"strings": 2}, "must each list 2 channels, one for each string, but they list 1, 1, 1"),
    ("isa isb isc", DOUBLE, "Its strings' CTs are isla"),
    ("strings", {**DOUBLE, "strings": 5}, "wires 30 analog inputs, and a bank takes 28"),
    ("ia", {**DELTA, "grounding": "solid"}, "a delta has no neutral to ground"),
    ("ia", {"grounding": "resistor"}, "neutral_ohm goes with"),
    ("ia", {"string_units": [2, 3]}, "Remove parallel_units and strings"),
    ("ia", {"filter": "c-type"}, r"goes with a \[bank.auxiliary\] table"),
])
def test_an_impossible_combination_says_what_to_do(roles, nameplate, message):
    with pytest.raises(InputError, match=message):
        wired(roles, **nameplate)


def test_steps_that_cannot_be_told_apart_say_what_to_wire():
    assert "Wire an input of its own: vn, vod, in" in steps("vab vbc ia ic", own=None).warnings[0]
    assert "Wire each its own in" in steps("vab vbc in", own=None).warnings[0]
    document = wired_document("vab vbc ia ic", **DOUBLE)
    with pytest.raises(InputError, match="Wire an input of its own: vn, vod, in"):
        parse_settings(document | {"channels": document["channels"] | {"other_steps": [{"mvar": 5}]}})


@pytest.mark.parametrize(("roles", "nameplate", "fault", "message"), [
    ("va vb vc vn", {}, {"rotation": "ACB"}, 'write rotation = "ABC"'),
    ("ia ic in", DOUBLE, {"ic": {"id": "IC", "invert": True}}, r"one of ia \(IA\) and ic \(IC\) has the wrong"),
    ("vab vbc ia", DELTA, {"ia": {"id": "IA", "ratio": 5}}, r"ia \(IA\) reads"),
    ("vab vbc vod", {}, {"vab": "VBC", "vbc": "VAB"}, "turn in the order A, C, B"),
])
def test_a_miswired_part_of_a_set_is_named(roles, nameplate, fault, message):
    document = wired_document(roles, **nameplate)
    table = "bank" if "rotation" in fault else "channels"
    found = events(document | {table: document[table] | fault}, simulate(document, seconds=1))
    (alarm,) = [event for event in found if event.get("element") == "wiring"]
    assert re.search(message, alarm["message"])
