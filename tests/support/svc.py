"""The example SVC, and what it does in a scenario."""

from functools import cache
from pathlib import Path

from caprelay.common.tables import validate
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.settings.file import load_settings
from caprelay.simulator.svc.scenario import SvcScenario
from caprelay.simulator.svc.simulation import SvcSimulation

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "svc"


@cache
def example():
    return load_settings(EXAMPLE / "svc.toml")


def simulate_svc(settings=None, **scenario):
    return SvcSimulation(settings or example(), validate(SvcScenario, {"rate_hz": 4800, **scenario}, "scenario"))


def events_of(settings, source):
    return [event.as_dict() for event in play(Relay(settings, source.layout), source)]


def operations(events):
    """The zones and what operated in each: an element's name, or a located event's type."""
    return {(event["zone"], event.get("element") or event["type"]) for event in events if event["type"] != "cleared"}
