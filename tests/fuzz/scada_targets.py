"""The parsers that a SCADA master reaches. None of them may raise at all."""

from functools import cache

from py1815 import link, segment
from py1815.events import EventBuffers
from py1815.session import Session

from caprelay.cli._idle_relay import idle_relay
from caprelay.service.scada.dnp3.statics import Statics
from caprelay.service.scada.modbus.functions import Device
from caprelay.service.scada.modbus.rtu_frames import Framer
from caprelay.service.scada.point_list import N_ADDRESSES, PointList
from caprelay.service.scada.snapshot import Snapshot
from support import banks
from support.modbus import read_request, rtu_frame

_IMAGE = bytes(2 * N_ADDRESSES)


def modbus(data, _):
    """As a request, as what is heard on a line, and as a frame whose CRC is right."""
    device, framer = Device(lambda: _IMAGE, "1", "north"), Framer(1)
    requests = [data[:253]]
    for burst in (data, rtu_frame(1, data[:253])):
        framer.hear(burst)
        requests.append(framer.request())
    for request in filter(None, requests):
        answer = device.answer(request)
        assert answer[0] & 0x7F == request[0] & 0x7F and len(answer) <= 253


def modbus_seeds(_):
    return [read_request(500, 125), read_request(8001, 2000, 1), b"\x11", b"\x2b\x0e\x02\x00", b"\x06\x00\x01\x00\x01"]


@cache
def _statics():
    settings = banks.bank()
    status = idle_relay(settings).status() | {"service": {
        "state": "running", "alarms": [], "clock_synchronised": True, "links": {}, "last_sequence": 0}}
    point_list, statics = PointList(settings, status), Statics()
    statics.update(Snapshot(status, point_list, point_list.read(status)))
    return statics


def dnp3(data, _):
    """An application fragment, in frames whose CRCs are right."""
    session = Session(_statics(), events=EventBuffers(), outstation_address=10, max_response=249)
    answer = session.receive(b"".join(link.build(0xC4, 10, 1, piece) for piece in segment(data)))
    assert len(answer) <= link.MAX_FRAME


def dnp3_seeds(_):
    reads = ("3c02063c0106", "1e0301f4015802", "0101000004", "1e051702000a", "1e020709", "010028010065 00")
    return [b"\xc0\x01" + bytes.fromhex(text) for text in reads] + [bytes.fromhex("c102500100070700")]
