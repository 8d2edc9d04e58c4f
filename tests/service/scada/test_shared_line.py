"""Modbus RTU among other units, torn frames and adapters that echo or hold bytes back."""

import os
import random
import select
import time
import tty
from itertools import pairwise

import pytest

from caprelay.service.scada.modbus.rtu_frames import Framer
from caprelay.service.scada.modbus.server import ModbusServer
from support.modbus import read_request, rtu_frame
from support.running import bank_file, played
from support.waiting import wait_for

OURS = 17
POLL = rtu_frame(OURS, read_request(510, 3))
ANSWER = rtu_frame(OURS, bytes([3, 6, 0, 0, 0, 2, 0, 0]))
OTHERS = [rtu_frame(5, read_request(0, 10)), rtu_frame(5, bytes([3, 20]) + POLL + bytes(4) + POLL),
          rtu_frame(6, b"\x10\x00\x01\x00\x01\x02\x12\x34"), rtu_frame(6, b"\x90\x02"), rtu_frame(7, b"\x41\x01"),
          rtu_frame(0, b"\x06\x00\x01\x00\x01"), rtu_frame(0, read_request(0, 1))]


class Line:
    def __init__(self, descriptor):
        self._descriptor = descriptor

    def say(self, *frames, gap_s=0.005):
        for frame in frames:
            time.sleep(gap_s)
            os.write(self._descriptor, frame)

    def hear(self, timeout_s=30):
        return os.read(self._descriptor, 4096) if select.select([self._descriptor], [], [], timeout_s)[0] else b""


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder, (ours, relays) = tmp_path_factory.mktemp("line"), os.openpty()
    tty.setraw(relays)
    bank = bank_file(folder, f'[modbus]\ndevice = "{os.ttyname(relays)}"\nparity = "none"\naddress = {OURS}')
    with played(bank, folder / "state", "B*2@1.1", seconds=1.5) as service:
        server = ModbusServer(service, service.settings.tables.modbus)
        server.start()
        wait_for(lambda: server.health()["serving"])
        yield Line(ours)
        server.stop()
    os.close(ours)
    os.close(relays)


def test_every_poll_is_answered_among_other_units_and_nothing_else_is(line):
    for _ in range(12):
        line.say(*OTHERS, POLL)
        assert line.hear() == ANSWER
    line.say(*OTHERS)
    assert line.hear(0.2) == b""


@pytest.mark.parametrize("torn", [POLL[:5], POLL[:1], POLL[3:], bytes([OURS, 16, 0, 0, 0, 120, 240]), bytes(600)],
                         ids=len)
def test_a_torn_frame_costs_no_other_poll(line, torn):
    line.say(torn, POLL)
    assert line.hear() == ANSWER


def test_a_poll_that_an_adapter_splits_or_joins_to_another_frame_is_answered(line):
    for bursts in ([POLL[:3], POLL[3:]], [OTHERS[1] + POLL], [b"\xff" + POLL], [POLL + b"\0"]):
        line.say(*bursts, gap_s=0.016)
        assert line.hear() == ANSWER


@pytest.mark.parametrize("body", [read_request(510, 3), read_request(8000, 24, function=1), read_request(0, 0),
                                  b"\x06\x00\x01\x00\x01", b"\x11", b"\x2b\x0e\x01\x00"], ids=bytes.hex)
def test_the_echo_of_an_answer_is_not_answered(line, body):
    line.say(rtu_frame(OURS, body))
    answer = line.hear()
    assert answer == rtu_frame(OURS, answer[1:-2]) and answer[1] & 0x7F == body[0]
    line.say(answer)
    assert line.hear(0.1) == b""


def test_a_poll_within_another_units_answer_is_not_answered_when_a_burst_ends_with_it(line):
    """A busy machine makes real silences, here or in the kernel, so only prompt tries count, and by their majority."""
    answered = []

    def try_once():
        began_s = time.monotonic()
        line.say(OTHERS[1][:11], OTHERS[1][11:15], OTHERS[1][15:23], OTHERS[1][23:], gap_s=0.005)
        was_prompt = time.monotonic() - began_s < 0.035
        heard = line.hear(0.1)
        if was_prompt:
            answered.append(bool(heard))
        return max(answered.count(True), answered.count(False)) == 3

    wait_for(try_once)
    assert answered.count(False) == 3
    while line.hear(0.1):  # a late answer would be taken for the next test's
        pass


@pytest.mark.parametrize("echoes", [False, True])
def test_every_poll_is_found_when_a_slow_line_gives_it_byte_by_byte(echoes):
    """One CRC in 256 ends with a zero, and then the frame without that byte has a right CRC too."""
    framer = Framer(OURS)
    for address in range(1000):
        found = []
        for byte in rtu_frame(OURS, read_request(address, 1)):
            framer.hear(bytes([byte]))
            found.append(framer.request())
        assert found == [None] * 7 + [read_request(address, 1)] and not framer.is_doubtful
        for byte in framer.frame(b"\x03\x02" + address.to_bytes(2)) * echoes:
            framer.hear(bytes([byte]))
            assert framer.request() is None


def test_however_an_adapter_cuts_the_traffic_up_only_our_polls_are_found():
    chance, framer = random.Random(1), Framer(OURS)
    for _ in range(1000):
        others = [rtu_frame(chance.randint(18, 247), chance.randbytes(chance.randint(1, 60))) for _ in range(3)]
        data = others[0][: chance.randint(1, 70)] + others[1] + others[2] + POLL
        cuts = [0, *sorted(chance.sample(range(1, len(data)), 4)), len(data)]
        found = []
        for start, end in pairwise(cuts):
            framer.hear(data[start:end])
            found.append(framer.request())
        assert found == [None] * 4 + [POLL[1:-2]]
        framer.frame(ANSWER[1:-2])
