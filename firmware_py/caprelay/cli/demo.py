"""caprelay demo"""

from __future__ import annotations

import sys
from pathlib import Path

import click

from caprelay.bank.examples import example_path
from caprelay.cli._events import echo_events
from caprelay.cli._options import json_option
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.settings.file import load_settings
from caprelay.simulator.scenario import Scenario
from caprelay.simulator.simulation import Simulation

_FAILURES = ((1.2, "A", 1), (1.4, "B", 1), (1.6, "C", 1), (2.05, "B", 2))
_FAULT_S = (2.0, 2.1)


def _command_name() -> str:
    """As the user would type it, also from a checkout whose environment is not activated."""
    script = Path(sys.argv[0])
    return str(script) if script.name == "caprelay" and not script.is_absolute() else "caprelay"


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Watch the relay find failures that mask each other, on a simulated bank."""
    settings = load_settings(example_path("single-wye"))
    source = Simulation(settings.banks, Scenario.model_validate({
        "failures": [{"time_s": time_s, "location": place, "count": count} for time_s, place, count in _FAILURES],
        "disturbances": [{"kind": "fault", "phases": "AG", "start_s": _FAULT_S[0], "end_s": _FAULT_S[1]}],
        "ratio_error": 0.005, "angle_error_deg": 0.2, "rate_hz": 4000, "seconds": 3.5,
    }))
    if not as_json:
        click.echo("A simulated 138 kV bank, seen through three bus VTs and one neutral VT. What happens to it:\n")
        for time_s, place, count in _FAILURES:
            during = ", hidden in a ground fault on the system" if _FAULT_S[0] < time_s < _FAULT_S[1] else ""
            what = f"{count} elements fail" if count > 1 else "1 element fails"
            click.echo(f"{time_s:10.4f} s  {what} in phase {place}{during}")
        click.echo("\nThe first three cancel, so the neutral reads as if the bank were healthy. The relay says:\n")
    echo_events((event.as_dict() for event in play(Relay(settings, source.layout), source)), as_json)
    if not as_json:
        click.echo(f"\nStart on your own bank:  {_command_name()} init")
        click.echo(f"See it live:             {_command_name()} lab    then open http://127.0.0.1:8080/")
