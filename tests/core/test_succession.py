"""A core that a reload has replaced still passes the samples on, and needs little memory for it."""

import tracemalloc

from caprelay.relay.relay import Relay
from support.banks import bank, of_type
from support.simulate import samples, simulate


def test_a_replaced_core_frees_its_queue_and_its_successor_reports():
    settings = bank()
    simulation = simulate(settings, "B@1", seconds=1.5)
    block = samples(simulation)
    tracemalloc.start()
    try:
        first, second = Relay(settings, simulation.layout), Relay(settings, simulation.layout)
        first.engine.pause()
        first.engine.resume(second.engine)
        before_bytes = tracemalloc.get_traced_memory()[0]
        first.engine.forget_replaced()
        assert before_bytes - tracemalloc.get_traced_memory()[0] > 1 << 20
    finally:
        tracemalloc.stop()
    assert first.process(block) == []
    assert len(of_type([event.as_dict() for event in second.drain()], "element_failure")) == 1
