"""The station bus through a network that comes and goes."""

import socket
import subprocess
from contextlib import suppress

from caprelay.drivers.station_bus.link import ETHERTYPE_SV, open_link
from caprelay.service.assembly import station_bus
from caprelay.service.assembly.station_bus import goose
from support.banks import document, of_type
from support.injection import Injector
from support.namespaces import veth_pair
from support.station_bus import CONTROL_BLOCK, goose_frame
from support.waiting import wait_for

FRAME = bytes.fromhex("010ccd040001 020000000001 88ba") + bytes(50)


def test_a_socket_follows_an_adapter_that_is_plugged_in_again():
    def ip(words):
        subprocess.run(["ip", "link", *words.split()], check=True)

    def is_heard(link):
        with open_link("far0", 0, "test") as sender, suppress(OSError):
            sender.send(FRAME)
            return link.recv(100) == FRAME

    def replug():
        ip("add near0 up type veth peer name far0")
        ip("set far0 up")
        with open_link("near0", ETHERTYPE_SV, "test") as link:
            wait_for(lambda: is_heard(link))
            ip("delete near0")
            ip("add near0 up type veth peer name far0")
            ip("set far0 up")
            wait_for(lambda: is_heard(link))

    with veth_pair() as (here, _):
        here(replug)


def test_a_reset_input_that_is_held_releases_nothing_at_a_start_or_after_a_gap(monkeypatch):
    class Link(socket.socket):
        def getsockname(self):
            return [bytes(6)] * 5

    near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    monkeypatch.setattr(station_bus, "open_link", lambda *_: Link(fileno=near.detach()))
    inputs = [{"id": "RESET", "control_block": CONTROL_BLOCK, "entry": 1}]
    rig = Injector(document("ia ib ic", tables={"protection": {"50P": {}}, "outputs": {"reset": "RESET"},
                                                "goose": {"interface": "bus0", "publish": False, "inputs": inputs}}),
                   by_message=("RESET",))
    link = goose(rig.settings)

    def resets_once(state):
        wait_for(lambda: link._told.get("RESET") == state)
        return of_type(rig.inject(0.02), "reset")

    link.start(rig.relay)
    with far:
        try:
            rig.inject(0.05, rig.scaled("ia", 6))
            rig.inject(0.2)
            for _ in range(2):
                far.send(goose_frame(True, life_ms=150))
                assert resets_once((True, True)) + resets_once((False, False)) == []
            assert rig.trace("trip").all()
            far.send(goose_frame(False, life_ms=60_000))
            assert resets_once((False, True)) == []
            far.send(goose_frame(True, life_ms=60_000))
            assert [event["by"] for event in resets_once((True, True))] == ["input RESET"]
            assert not rig.trace("trip")[-1]
        finally:
            link.stop()
