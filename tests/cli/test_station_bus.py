import json
import socket
import subprocess
import sys
import time
from unittest.mock import Mock

import pytest
from open61850 import goose, scl

from caprelay.records.source import read_all
from caprelay.records.writer import write_record
from caprelay.reports.overview import Overview
from caprelay.service.assembly import station_bus as _station_bus
from caprelay.service.assembly.links import add_goose
from support.commands import json_lines, run
from support.namespaces import veth_pair
from support.running import bank_file, service_on
from support.simulate import simulate
from support.station_bus import CONTROL_BLOCK, goose_frame, stream, streams_of, write_pcap
from support.svc import EXAMPLE, simulate_svc
from support.waiting import wait_for

SETTINGS = EXAMPLE / "svc.toml"
KEYS = ("type", "zone", "element", "phase", "section", "count", "onset_s", "reported_s")
BLOCKING = f"""
[[goose.inputs]]
id = "TEST"
control_block = "{CONTROL_BLOCK}"
entry = 1

[[logic.rules]]
name = "under_test"
when = 'input("TEST")'
action = "alarm"
"""
ARMED = "[board]\narmed = true\n"


def essence(events):
    return [tuple(event.get(key) for key in KEYS) for event in events]


@pytest.fixture(scope="module")
def fault(tmp_path_factory):
    """A blown fuse and then a bus fault: the events of its record, and its frames."""
    simulation = simulate_svc(
        seconds=1.4,
        failures=[{"bank": "filter-7th", "location": "B-left", "time_s": 1.1}],
        zone_faults=[{"zone": "bus", "phases": "AG", "start_s": 1.2, "end_s": 1.3}],
    )
    block = read_all(simulation)
    record = write_record(tmp_path_factory.mktemp("svc") / "fault.cfg", simulation.layout, [block], line_hz=60)
    events = essence(json_lines(run("replay", SETTINGS, record, "--json").stdout))
    assert {("element_failure", "filter-7th"), ("trip", "bus")} <= {event[:2] for event in events}
    return events, streams_of(simulation.layout, block.analog, first_count=4000, vlan_id=7, vlan_priority=4)


def test_a_capture_replays_to_the_events_of_its_record(fault, tmp_path):
    events, frames = fault
    result = run("replay", SETTINGS, write_pcap(tmp_path / "fault.pcap", frames), "--json")
    assert essence(json_lines(result.stdout)) == events


def test_inspect_shows_a_capture_in_amperes_and_volts(tmp_path):
    path = write_pcap(tmp_path / "bus.pcap", stream(range(80), values=[2000, 0, 0, 0, -500, 0, 0, 0]))
    summary = json.loads(run("inspect", path, "--json").stdout)
    assert summary["samples"] == 80
    assert [(each["id"], each["unit"], each["rms"]) for each in summary["analog"][::4]] == [
        ("IA", "A", 2),
        ("VA", "V", 5),
    ]


def open_bus():
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    link.bind(("bus0", 0x88B8))
    link.settimeout(60)
    return link


def test_a_live_stream_gives_the_events_of_its_record_and_trips_by_goose(fault, tmp_path):
    events, frames = fault
    settings, out = tmp_path / "svc.toml", tmp_path / "events.json"
    # The long waits keep a pause of this process from counting as a silent bus.
    settings.write_text(
        SETTINGS.read_text()
        .replace('# interface = "eth0"', 'interface = "bus0"')
        .replace('# interface = "eth1"', 'interface = "bus0"\nwait_s = 5\ntimeout_s = 60')
        + BLOCKING
        + ARMED
    )

    def printed():
        return essence(json_lines(out.read_text().rpartition("\n")[0]))

    with veth_pair() as (in_the_yard, at_the_relay), in_the_yard(open_bus) as link, out.open("w") as stdout:
        relay = at_the_relay(
            subprocess.Popen,
            [sys.executable, "-m", "caprelay", "run", settings, "--json", "--state", tmp_path / "state"],
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
        )
        try:
            assert any("is running" in line for line in relay.stderr)
            for number, (_, frame) in enumerate(frames):
                link.send(frame)
                if number % 336 == 0:
                    time.sleep(0.01)
            wait_for(lambda: events[-1] in printed())
            assert [event for event in printed() if event[0] != "restarted"] == events

            run("icd", settings, "-o", tmp_path / "svc.icd")
            (ied,) = scl.load_ieds(tmp_path / "svc.icd")
            trip = [member.do_name for member in ied.data_sets[0].members].index("Tr")
            while not (message := goose.decode_goose_frame(link.recv(2048), strict=True)[1]).all_data[trip].value:
                pass
            assert (message.gocb_ref, message.dat_set, len(message.all_data)) == (
                ied.goose_controls[0].gocb_ref,
                ied.goose_controls[0].data_set_reference,
                len(ied.data_sets[0].members),
            )

            link.send(goose_frame(True, life_ms=60_000))
            later = iter(frames[-4800 * 7 :])

            def is_under_test():
                # Inputs are read when samples come. These are the stream's next counts, a second on.
                for _ in range(70):
                    link.send(next(later)[1])
                return any(event[2] == "under_test" for event in printed())

            wait_for(is_under_test)
        finally:
            relay.terminate()
            relay.communicate(timeout=60)
    assert relay.returncode == 0


@pytest.mark.parametrize(("board", "held"), [("", ["trip"]), ("[board]\n", ["trip"]), (ARMED, [])])
def test_goose_trips_wait_until_the_settings_arm_them(tmp_path, monkeypatch, board, held):
    near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    link = Mock(wraps=near, getsockname=lambda: [bytes(6)] * 5, __enter__=Mock(), __exit__=Mock(return_value=False))
    monkeypatch.setattr(_station_bus, "open_link", lambda *_: link)
    bank = bank_file(tmp_path, f'[goose]\ninterface = "bus0"\n{board}')
    service = service_on(bank, simulate(bank, seconds=0.1), tmp_path / "state")
    add_goose(service)
    with near, far, service:
        lines = Overview(service.status()).lines()
    assert [line.split()[1] for line in lines if line.startswith("Disarmed")] == held


def test_the_icd_file_describes_the_contacts_and_inputs(tmp_path):
    settings = tmp_path / "svc.toml"
    settings.write_text(
        SETTINGS.read_text()
        .replace('ied_name = "SVC1"', 'ied_name = "SVC1"\napp_id = 0x2A\nvlan_id = 26')
        .replace('name = "svc"', 'name = "<svc> & co"')
        + BLOCKING
    )
    result = run("icd", settings)
    (tmp_path / "svc.icd").write_text(result.stdout)
    (ied,) = scl.load_ieds(tmp_path / "svc.icd")
    (block,) = ied.goose_controls
    assert (block.gocb_ref, block.address.app_id, block.address.vlan_id) == ("SVC1PROT/LLN0$GO$gcbContacts", 42, 26)
    assert [str(reference).replace(" ", "") for reference in ied.data_sets[0].references()[:4]] == [
        "SVC1PROT/GGIO1.Ind1.stVal[ST]",
        "SVC1PROT/GGIO1.Ind1.q[ST]",
        "SVC1PROT/PTRC2.Tr.general[ST]",
        "SVC1PROT/PTRC2.Tr.q[ST]",
    ]
    model = scl.load_model(tmp_path / "svc.icd")
    assert all(model.resolve(str(reference)) for reference in ied.data_sets[0].references())
    assert 'desc="trip_tcr"' in result.stdout and 'intAddr="TEST"' in result.stdout
    assert run("icd", settings, "-o", settings).exit_code == 2
