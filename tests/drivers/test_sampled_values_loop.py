import socket
from contextlib import contextmanager

import numpy as np

from caprelay.drivers.contact_driver import ContactDriver
from caprelay.drivers.station_bus.loop import SampledValuesLoop
from caprelay.relay.relay import Relay
from support.banks import bank
from support.station_bus import stream
from support.waiting import wait_for


@contextmanager
def receiving(contacts=None, **options):
    """The loop of a relay on one stream, a way to send it frames, and the counts that the relay has taken."""
    settings = bank("va vb vc vn", frequency_hz=50, tables={"sampled_values": {"stream": "MU1", **options}})
    near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    loop = SampledValuesLoop(lambda: near, settings.tables.sampled_values, settings.channel_ids(), 50, "test", contacts)
    relay, counts = Relay(settings, loop.layout), []

    def send(frames):
        for _, frame in frames:
            far.send(frame)

    def taken():
        if block := loop.read():
            counts.extend(np.floor(block.analog[:, 0] * 10).tolist())
        return counts

    with far:
        loop.start(relay.engine)
        try:
            yield loop, send, taken
        finally:
            loop.stop()
        assert len(taken()) == relay.engine.context.measurement.sample_index + 1


def test_lost_and_simulated_frames_are_marked_and_raise_one_alarm():
    with receiving(timeout_s=60) as (loop, send, taken):
        send(stream(range(3990, 4010)))
        wait_for(lambda: len(taken()) == 20)
        assert loop.health()["alarms"] == []
        send(stream(range(10, 30), simulated=True) + stream(range(30, 60)))
        wait_for(lambda: len(taken()) == 70)
        np.testing.assert_array_equal(taken(), [*range(3990, 4000), *range(10), *[np.nan] * 20, *range(30, 60)])
        (alarm,) = loop.health()["alarms"]
        assert alarm.startswith("stream MU1: samples are marked as simulated")


def test_a_silent_bus_runs_on_by_the_clock_and_is_picked_up_again():
    with receiving() as (loop, send, taken):
        wait_for(lambda: len(taken()) > 100)
        assert np.isnan(taken()).all()
        assert loop.health()["alarms"] == ["stream MU1: samples are missing"]
        for first in (1000, 300):
            send(stream(range(first, first + 600)))
            wait_for(lambda: first + 599 in taken() and np.isnan(taken()[-1]))  # noqa: B023


def test_a_silent_bus_operates_the_alarm_contact():
    # No device is behind this contact, so each attempt to move it shows as an error.
    for alarm_mask in (0, 1 << 63):
        contacts = ContactDriver([(-1, 0, 63)], None, alarm_mask)
        with receiving(contacts) as (_, _, taken):
            wait_for(lambda: len(taken()) > 250)
            assert contacts.failing == bool(alarm_mask)
