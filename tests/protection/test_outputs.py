import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Layout
from caprelay.relay.relay import Relay
from caprelay.settings.file import MAX_BANKS, parse_settings
from support.banks import document
from support.injection import Injector
from support.simulate import samples, simulate

ROLES = "va vb vc ia ib ic in breaker"


def rig_with(outputs, **options):
    protection = {"50P": {"pickup_pu": 3}, "59": {"delay_s": 0, "action": "alarm"}, "rack_fault": {"enabled": False}}
    rig = Injector(document(ROLES, "double-wye", "solid", tables={"protection": protection, "outputs": outputs}),
                   **options)
    rig.inject(0.1)
    return rig


def fault(rig, seconds=0.03, **options):
    rig.inject(seconds, rig.scaled("ib", 6), **options)


def closed(rig):
    return [name for name, state in rig.relay.status()["contacts"].items() if state]


def test_a_file_without_tables_has_alarm_trip_and_a_lamp_that_shows_the_place():
    settings = parse_settings(document(ROLES, "double-wye"))
    run = simulate(settings, "Br@1.0", seconds=1.4)
    relay = Relay(settings, run.layout)
    relay.process(samples(run))
    lamps = [f"lamp_{phase}_{section}" for phase in "abc" for section in ("left", "right")]
    assert relay.status()["contacts"] == {name: name in ("alarm", "lamp_b_right") for name in ("alarm", "trip", *lamps)}
    assert [name for name in relay.contact_names if settings.tables.operates_plant(name)] == ["trip"]


def test_the_trip_latches_through_a_restart_until_reset_after_its_cause_has_gone():
    rig = rig_with({})
    fault(rig)
    rig.relay.reset()
    fault(rig, 0.2)
    assert rig.trace("trip").all()
    rig.inject(0.3)
    again = Injector(rig.settings.document, state=rig.relay.checkpoint()[1], away_s=100)
    again.inject(0.1)
    assert again.trace("trip").all()
    again.relay.reset()
    again.inject(0.01)
    assert "trip" not in closed(again)


def test_an_unlatched_trip_lasts_the_minimum_time():
    rig = rig_with({"min_trip_s": 0.25, "contacts": {"Trip": {"latch": False}}})
    fault(rig)
    first = rig.trace("trip").sum()
    rig.inject(0.5)
    assert (first + rig.trace("trip").sum()) / rig.rate_hz == pytest.approx(0.25, abs=0.003)


def test_only_a_rising_edge_of_the_reset_input_releases_a_latch():
    rig = rig_with({"reset": "BUTTON"})
    fault(rig, on=("52A", "BUTTON"))
    rig.inject(0.3, on=("52A", "BUTTON"))
    rig.inject(0.01)
    assert "trip" in closed(rig)
    rig.inject(0.01, on=("52A", "BUTTON"))
    assert "trip" not in closed(rig)


def test_a_block_stops_one_contact_from_operating_but_does_not_open_it():
    rig = rig_with({"contacts": {"trip": {"block": "TEST"}, "target": {"flags": "50p", "latch": True}}})
    fault(rig, on=("52A", "TEST"))
    rig.inject(0.2, on=("52A", "TEST"))
    assert {"trip", "target"} & set(closed(rig)) == {"target"}
    fault(rig)
    rig.inject(0.2, on=("52A", "TEST"))
    assert rig.trace("trip").all()


@pytest.mark.parametrize(("contact", "operates"), [
    ({"flags": ["50P B"]}, True), ({"flags": ["50P A"]}, False), ({"flags": ["5*pickup"]}, True),
    ({"flags": ["Any Trip"]}, True), ({"flags": ["any trip"], "exclude": ["50P"]}, False), ({"flags": ["59"]}, False),
    ({"flags": []}, False),
])
def test_flags_are_chosen_by_name_element_pattern_or_kind(contact, operates):
    rig = rig_with({"contacts": {"own": contact}})
    fault(rig)
    assert rig.trace("own").any() == operates


@pytest.mark.parametrize(("contacts", "message"), [
    ({"own": {"flags": ["51P"]}}, r"\[outputs.contacts.own\] flags: '51P' is not a flag"),
    ({"own": {"flags": ["rackfault*x"]}}, "is not a flag"),
    ({"own": {}}, "flags is missing"),
    ({"own": {"flags": ["50P"], "zones": ["nowhere"]}}, "no zone 'nowhere'"),
    ({"a/b": {"flags": []}}, "not a contact's name"),
    ({"My-Lamp": {"flags": []}, "my_lamp": {"flags": []}}, "given twice"),
    ({f"c{k}": {"flags": []} for k in range(60)}, "the limit is 64"),
])
def test_a_wrong_route_is_refused(contacts, message):
    with pytest.raises(InputError, match=message):
        rig_with({"contacts": contacts})


def names_for(banks):
    zones = [document("ia ib ic in", "double-wye", name=name, tables={"protection": {"close_inhibit": {}}})
             for name in banks]
    settings = parse_settings({"relay": {"name": "yard", "frequency_hz": 60}, "banks": zones})
    return Relay(settings, Layout("x", 4000, tuple(map(Channel, ("IA", "IB", "IC", "IN"))))).contact_names


def test_the_most_banks_that_a_file_may_have_fit_in_one_relay():
    zones = [document("va vb vc ia ib ic iha ihb ihc", "h-bridge", name=f"C{k}", bridge_groups=3)
             for k in range(MAX_BANKS)]
    settings = parse_settings({"relay": {"name": "yard", "frequency_hz": 60}, "banks": zones})
    relay = Relay(settings, Layout("x", 4000, tuple(Channel(wire.id) for wire in settings.analog_wires())))
    assert len(relay.status()["zones"]) == MAX_BANKS


def test_each_zone_has_its_own_trip_while_they_fit():
    names = names_for(["Filter 5", "фильтр", "C-1", "c 1"])
    assert [name for name in names if name.startswith("trip")] == [
        "trip", "trip_filter_5", "trip_zone_2", "trip_zone_3", "trip_zone_4"]
    assert "close_inhibit_filter_5" in names
    assert names_for([f"C{k}" for k in range(30)])[:3] == ("alarm", "trip", "close_inhibit")
