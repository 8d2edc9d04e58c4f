"""The core's guards against a stalled reader, wild samples and rounding that builds up."""

import numpy as np
import pytest

from caprelay.common.samples import Block
from support.banks import document
from support.injection import Injector, raised


def unread(rig, seconds, factor, on=("52A",)):
    """Run the core as a live loop does, with nobody taking its reports."""
    process = rig.relay.process

    def feed(block, contacts):
        done = 0
        while done < len(block):
            done += rig.relay.feed(Block(block.analog[done:], block.status[done:]))
        return []

    rig.relay.process = feed
    rig.inject(seconds, rig.scaled("ia ib ic", factor), on=on)
    rig.relay.process = process


def test_a_full_queue_keeps_its_oldest_reports_counts_the_lost_and_still_tells_of_a_trip():
    protection = {"50P": [{"pickup_pu": 1.5, "action": "alarm"}, {"pickup_pu": 4}]}
    rig = Injector(document("ia ib ic", tables={"protection": protection, "outputs": {"reset": "RESET"}}))
    for _ in range(100):
        unread(rig, 0.025, 2)
        unread(rig, 0.025, 1)
    unread(rig, 0.05, 6)
    unread(rig, 0.05, 1)
    n_lost = rig.relay.status()["events_lost"]
    unread(rig, 0.01, 1, on=("RESET",))
    assert rig.relay.status()["events_lost"] == n_lost + 1 > 50
    queued = rig.relay.drain()
    assert len(queued) == 512 and queued[0].reported_s < 0.05
    assert [event.reported_s for event in queued] == sorted(event.reported_s for event in queued)
    late = rig.inject(0.01)
    assert raised(late) == ["50P2 A", "50P2 B", "50P2 C"]
    assert [event["onset_s"] for event in late if event["type"] == "trip"] == pytest.approx([5.01] * 3, abs=0.01)
    assert sum(event.get("was") == "trip" for event in late) == 3


def test_the_oscillator_keeps_its_size():
    # At this rate the oscillator seldom comes back to the same value, so its rounding errors add up.
    rig = Injector(document("ia ib ic"), rate_hz=1021)
    turns = np.exp(2j * np.pi * (60 * np.arange(1021) % 1021) / 1021)
    second = np.sqrt(2) * np.outer(turns, [rig.healthy[role] for role in rig.roles]).real
    rig.relay.process(Block(np.tile(second, (256, 1)), np.zeros((256 * 1021, 0), np.uint8)))
    assert abs(rig.relay.engine.context.measurement.dft.rotor) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("wild", [1e15, 1e300, np.inf])
def test_a_wild_sample_is_a_lost_one(wild):
    rig = Injector(document("ia ib ic", tables={"protection": {"50P": {}}}))
    rig.inject(0.2)
    with np.errstate(invalid="ignore"):
        assert raised(rig.inject(1 / rig.rate_hz, {"ia": wild}) + rig.inject(0.1)) == []
    assert rig.relay.status()["channels"]["IA"]["fundamental"] == pytest.approx(rig.circuit.base_a)


def test_an_engine_that_is_started_early_gives_the_same_events():
    told = []
    for starts_early in (False, True):
        rig = Injector(document("ia ib ic", tables={"protection": {"50P": {}}}))
        if starts_early:
            rig.relay.engine.start()
        told.append(rig.inject(0.1, rig.scaled("ia", 6)))
    assert told[0] == told[1] and "50P A" in raised(told[0])
