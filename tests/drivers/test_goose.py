import ctypes
import select
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from open61850 import ber, data, goose
from open61850.quality import Quality

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.drivers.station_bus.capture import open_capture
from caprelay.drivers.station_bus.goose import Goose
from caprelay.drivers.station_bus.subscriber import Subscriber
from caprelay.relay.relay import Relay
from caprelay.settings.station_bus import GooseInput
from support.banks import bank
from support.station_bus import CONTROL_BLOCK, START_NS, double_point, goose_frame, quality, stream, write_pcap
from support.waiting import wait_for

SECOND_NS = 10**9
INPUT = {"id": "in1", "control_block": CONTROL_BLOCK, "entry": 1}


def subscriber(test_mode=False, **options):
    return Subscriber([GooseInput.model_validate(INPUT | options)], test_mode)


def hear(listener, *entries, at_s=0, **fields):
    frame = goose_frame(*entries, **fields)
    listener.take(frame[14:], at_s * SECOND_NS, frame[:6])
    return listener.states()[0]


@pytest.mark.parametrize(
    ("on_timeout", "at_first", "after_on", "after_off"),
    [("off", False, False, False), ("on", True, True, True), ("hold", False, True, False)],
)
def test_an_input_takes_its_time_out_state_at_twice_the_time_to_live(on_timeout, at_first, after_on, after_off):
    listener = subscriber(on_timeout=on_timeout)
    assert listener.states() == [at_first]
    for sent, after in ((True, after_on), (False, after_off)):
        assert hear(listener, sent, life_ms=1000) == sent
        listener.expire(2 * SECOND_NS - 1)
        assert (listener.states(), listener.problems()) == ([sent], {})
        listener.expire(2 * SECOND_NS)
        assert (listener.states(), listener.problems()) == ([after], {"in1": "its messages have stopped"})


def test_a_double_point_holds_while_it_travels():
    listener = subscriber()
    states = [
        hear(listener, double_point(bits), st_num=k) for k, bits in enumerate([0b10, 0b00, 0b01, 0b00, 0b10, 0b11])
    ]
    assert states == [True, True, False, False, True, False]
    assert "bad position" in listener.problems()["in1"]


@pytest.mark.parametrize(
    ("options", "entries", "fields", "problem"),
    [
        ({"quality_entry": 2}, [True, quality(invalid=True)], {}, "quality is invalid"),
        ({"quality_entry": 2}, [True, quality(test=True)], {}, "quality is good,test"),
        ({}, [data.StructureData([data.BoolData(True), quality(invalid=True)])], {}, "quality is invalid"),
        ({"quality_entry": 2}, [True, True], {}, "not a quality"),
        ({"entry": 2}, [True], {}, "no entry 2"),
        ({}, [data.IntData(1)], {}, "neither a BOOLEAN"),
        ({"conf_rev": 2}, [True], {}, "confRev 1, not 2"),
        ({"app_id": 3}, [True], {}, "come with APPID 0x0002"),
        ({"address": "01-0c-cd-01-00-03"}, [True], {}, "to 01-0C-CD-01-00-02"),
        ({}, [True], {"nds_com": True}, "needs commissioning"),
        ({}, [True], {"simulation": True}, "no message"),
        ({}, [True], {"control_block": CONTROL_BLOCK + "0"}, "no message"),
    ],
)
def test_a_message_that_cannot_be_trusted_sets_nothing(options, entries, fields, problem):
    listener = subscriber(**options)
    assert not hear(listener, *entries, **fields)
    assert problem in listener.problems()["in1"]


STRAYS = [{"app_id": 3}, {"destination": "01:0c:cd:01:00:03"}]


@pytest.mark.parametrize("stray", STRAYS)
def test_a_message_with_another_address_neither_sets_an_input_nor_keeps_it_alive(stray):
    listener = subscriber(app_id=2, address="01-0C-CD-01-00-02")
    assert hear(listener, True)
    assert hear(listener, False, st_num=2, at_s=1, **stray)
    assert (listener.problems(), listener.n_misaddressed, listener.deadline_ns()) == ({}, 1, 2 * SECOND_NS)


@pytest.mark.parametrize("stray", STRAYS)
def test_without_settings_the_first_address_holds_and_a_second_is_an_alarm(stray):
    listener = subscriber()
    assert hear(listener, True)
    assert hear(listener, False, st_num=2, **stray)
    assert "Give app_id and address" in listener.problems()["in1"]
    assert hear(listener, True, at_s=2) and listener.problems() == {}
    listener.expire(4 * SECOND_NS)
    assert hear(listener, True, at_s=5, **stray) and listener.problems() == {}


@pytest.mark.parametrize("stray", STRAYS)
def test_a_sender_that_takes_a_silent_ones_place_is_followed_and_reported(stray):
    listener = subscriber()
    assert not hear(listener, False) and listener.takeovers() == {}
    listener.expire(4 * SECOND_NS)
    for at_s in (5, 64):
        assert hear(listener, True, at_s=at_s, **stray) and listener.problems() == {}
        assert "in place of APPID 0x0002 to 01-0C-CD-01-00-02" in listener.takeovers()["in1"]
    assert hear(listener, True, at_s=65, **stray) and listener.takeovers() == {}


@pytest.mark.parametrize(("address", "state"), [("01-0C-CD-01-00-02", 1), ("01-0C-CD-01-00-03", 0)])
def test_a_capture_is_held_to_the_destination_too(tmp_path, address, state):
    path = write_pcap(tmp_path / "bus.pcap", stream(range(3992, 4008)), [(START_NS, goose_frame(True))])
    tables = bank(tables={"goose": {"inputs": [INPUT | {"address": address}]}}).tables
    [block] = open_capture(path, ids=["MU1.VA", "in1"], options=tables).blocks()
    assert block.status[-1, 0] == state


def test_inputs_of_one_control_block_must_agree_on_its_address():
    with pytest.raises(InputError, match="differ in app_id or address"):
        bank(tables={"goose": {"inputs": [INPUT | {"app_id": 1}, INPUT | {"id": "in2", "app_id": 2}]}})


def test_in_test_mode_a_test_set_takes_over():
    listener = subscriber(test_mode=True, quality_entry=2)
    assert not hear(listener, False, quality(), st_num=9)
    assert hear(listener, True, quality(test=True), simulation=True)
    assert hear(listener, False, quality(), st_num=10)


def test_an_overtaken_message_is_ignored_but_a_restarted_sender_is_heard():
    listener = subscriber()
    assert hear(listener, True, st_num=8, changed_s=5)
    assert hear(listener, False, st_num=7, changed_s=4)
    assert not hear(listener, False, st_num=1, changed_s=6)


def test_malformed_and_deeply_nested_messages_are_counted():
    listener, nested = subscriber(), b"\x83\x01\x01"
    for _ in range(360):
        nested = ber.encode_tlv(0xA2, nested)
    listener.take(goose_frame(True)[14:-2], 0)
    assert not hear(listener, data.RawData(0xA2, nested))
    assert listener.n_malformed == 2


def test_without_open61850_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "open61850.goose", None)
    with pytest.raises(InputError, match=r"pip install '\.\[station-bus\]'"):
        subscriber()


@contextmanager
def on_the_bus(extra_contacts=0, held=(), is_synchronised=lambda: True, **options):
    """A relay that trips on its GOOSE input, the far end of its link, and a way to step it."""
    settings = bank(
        "va vb vc vn",
        tables={
            "goose": {"inputs": [INPUT], "max_time_s": 0.1, **options},
            "logic": {"rules": [{"name": "transfer", "when": "input('in1')", "action": "trip"}]},
            "outputs": {"lamps": False, "contacts": {f"c{k}": {"flags": "transfer"} for k in range(extra_contacts)}},
        },
    )
    relay = Relay(settings, Layout("test", 1920, tuple(map(Channel, ("VA", "VB", "VC", "VN")))))
    near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    link = Goose(lambda _: (near, bytes.fromhex("020000000001")), settings.tables.goose, lambda name: name in held,
                 is_synchronised)

    def step(value=0.0):
        relay.process(Block(np.full((4, 4), value), np.zeros((4, 0), np.uint8)))
        return relay.status()

    step.engine = relay.engine
    with far:
        link.start(relay)
        try:
            yield link, far, step
        finally:
            link.stop()


def decode(frame):
    return goose.decode_goose_frame(frame, strict=True)[1]


def frames_until(far, condition, step=lambda: None):
    frames, deadline_s = [], time.monotonic() + 60
    while not frames or not condition(decode(frames[-1])):
        assert time.monotonic() < deadline_s
        step()
        if select.select([far], [], [], 0.005)[0]:
            frames.append(far.recv(2048))
    return frames


@pytest.mark.skipif(sys.maxsize < 2**32, reason="it knows the layout of a 64-bit build")
def test_a_half_written_contact_word_is_not_published():
    with on_the_bus() as (_, far, step):
        step()
        # No 64-bit processor tears the word, so the engine's last two fields are set as in the midst of a write.
        end = id(step.engine) + type(step.engine).__basicsize__
        word, version = ctypes.c_uint64.from_address(end - 16), ctypes.c_uint32.from_address(end - 8)
        version.value += 1
        word.value = 2**64 - 1
        while select.select([far], [], [], 0)[0]:
            far.recv(2048)
        assert not any(decode(far.recv(2048)).all_data[0].value for _ in range(3))
        version.value += 1
        frames_until(far, lambda message: message.all_data[0].value)


def validity(message, entry=3):
    return Quality.from_bitstring(message.all_data[entry]).validity


def test_a_disarmed_contact_goes_out_as_released():
    with on_the_bus(extra_contacts=1, held=["trip"]) as (link, far, step):
        far.send(goose_frame(True, life_ms=60_000))
        frames = frames_until(far, lambda message: message.all_data[4].value, step)
        assert step()["contacts"]["trip"] and link.health()["disarmed"] == ["trip"]
    assert not any(decode(frame).all_data[2].value for frame in frames)


def test_a_live_frame_to_another_destination_is_ignored():
    with on_the_bus(publish=False, inputs=[INPUT | {"address": "01-0C-CD-01-00-03"}]) as (link, far, _):
        far.send(goose_frame(True, life_ms=60_000))
        wait_for(lambda: link.health()["misaddressed"])
        assert link.health()["inputs"] == {"in1": False}


def test_the_time_of_a_change_says_whether_the_clock_was_synchronised():
    def is_flagged(frame):
        return bool(frame[frame.index(b"CAPRELAY\x84\x08") + 17] & 0x20)

    answers = []
    with on_the_bus(is_synchronised=lambda: answers.append(bool(answers)) or answers[-1]) as (_, far, step):
        frames = frames_until(far, lambda _: len(answers) > 2)
        assert all(map(is_flagged, frames))  # a repetition keeps the time and its quality
        assert not is_flagged(frames_until(far, lambda message: message.st_num > 1, step)[-1])


def test_a_state_is_repeated_ever_more_slowly():
    with on_the_bus() as (_, far, _):
        messages = [decode(frame) for frame in frames_until(far, lambda message: message.sq_num == 6)]
    assert [(each.st_num, each.sq_num, each.time_allowed_to_live) for each in messages] == [
        (1, k, 3 * wait_ms) for k, wait_ms in enumerate([4, 8, 16, 32, 64, 100, 100])
    ]
    assert len({each.timestamp for each in messages}) == 1
    assert validity(messages[0]) == "invalid"  # the relay has had no sample


def test_a_trip_starts_a_new_state_and_a_blind_stalled_or_stopped_relay_says_so():
    with on_the_bus() as (link, far, step):
        far.send(goose_frame(True, life_ms=60_000))
        tripped = decode(frames_until(far, lambda message: message.all_data[2].value, step)[-1])
        assert (tripped.st_num > 1, tripped.sq_num, validity(tripped)) == (True, 0, "good")
        blind = frames_until(far, lambda message: validity(message, 1) == "questionable", lambda: step(np.nan))
        assert validity(decode(blind[-1])) == "good"
        stalled = decode(frames_until(far, lambda message: validity(message) == "invalid")[-1])
        assert stalled.all_data[2].value
        link.stop()
        assert validity(decode(frames_until(far, lambda message: not message.all_data[2].value)[-1])) == "invalid"


def test_a_silent_sender_drops_the_relays_input_and_raises_an_alarm():
    with on_the_bus(publish=False) as (link, far, step):
        far.send(goose_frame(True, life_ms=60_000))
        wait_for(lambda: step()["zones"]["test"]["flags"]["transfer"])
        assert link.health()["alarms"] == []
        far.send(goose_frame(True, life_ms=5, sq_num=1))
        wait_for(lambda: not step()["zones"]["test"]["flags"]["transfer"])
        assert link.health()["alarms"] == ["goose input in1: its messages have stopped"]


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_decodes_our_frames_with_no_error(tmp_path):
    frames = []
    for extra_contacts in (0, 14, 62):  # one, two and three bytes of length
        with on_the_bus(extra_contacts, vlan_id=26, app_id=0x2A, conf_rev=2**31 - 1) as (_, far, step):
            far.send(goose_frame(True, life_ms=60_000))
            frames.append(frames_until(far, lambda message: message.all_data[2].value, step)[-1])
    fields = [
        "vlan.id",
        "vlan.priority",
        "goose.appid",
        "goose.gocbRef",
        "goose.confRev",
        "goose.numDatSetEntries",
        "_ws.expert",
        "_ws.malformed",
    ]
    decoded = subprocess.run(
        [
            "tshark",
            "-r",
            write_pcap(tmp_path / "goose.pcap", list(enumerate(frames))),
            "-T",
            "fields",
            *(f"-e{field}" for field in fields),
        ],
        capture_output=True,
        text=True,
        check=True,
    )
    assert [line.split("\t") for line in decoded.stdout.splitlines()] == [
        ["26", "4", "0x002a", "CAPRELAYPROT/LLN0$GO$gcbContacts", "2147483647", str(entries), "", ""]
        for entries in (4, 32, 128)
    ]
