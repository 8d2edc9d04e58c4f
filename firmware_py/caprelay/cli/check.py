"""caprelay check"""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.table import Table

from caprelay.bank.balance import relative_change
from caprelay.bank.branch import Damage
from caprelay.bank.roles import is_current
from caprelay.cli._idle_relay import idle_relay
from caprelay.cli._options import PATH, Between, bank_argument, echo_json, encoding_option, json_option
from caprelay.cli._progress import with_progress
from caprelay.common.samples import Source
from caprelay.relay.events import listed
from caprelay.relay.limits import wiring_limits, wiring_warnings
from caprelay.relay.protection.coverage import coverage
from caprelay.relay.protection.element_stress import element_warning
from caprelay.relay.protection.lookalikes import lookalikes
from caprelay.relay.relay import Relay
from caprelay.relay.replay import play
from caprelay.relay.sources import open_for_relay
from caprelay.reports.coverage_table import HEADS, LOOKALIKES, NOTE, coverage_rows, lookalike_sentences
from caprelay.service.assembly.links import link_troubles
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings, Tables, load_settings
from caprelay.simulator.scenario import Scenario
from caprelay.simulator.simulation import Simulation

_SAMPLES_PER_CYCLE = 64
_STUDY_CYCLES = 300
_SHOWN = ("label", "visible", "looks_like", "signal_to_noise", "expected_delay_s")


def _locators(settings: Settings, source: Source) -> dict[str, Any]:
    relay = Relay(settings, source.layout)
    for _ in play(relay, source):
        pass
    zones = relay.status()["zones"]
    return {zone.name: zones[zone.name]["locator"] for zone in settings.banks}


def _on_simulated_noise(settings: Settings, snr_db: float) -> dict[str, Any]:
    idle_relay(settings)  # building the whole relay once checks what the tables say of each other
    rate_hz = _SAMPLES_PER_CYCLE * settings.frequency_hz
    scenario = Scenario.model_validate({"seconds": _STUDY_CYCLES / settings.frequency_hz, "rate_hz": rate_hz,
                                        "snr_db": snr_db})
    locators: dict[str, Any] = {}
    for zone in settings.banks:
        bare = BankZone.model_validate({"bank": zone.bank, "unit": zone.unit, "channels": zone.channels})
        alone = dataclasses.replace(settings, banks=(bare,), tables=Tables.model_validate({}))
        source = Simulation(bare, scenario)
        relay = Relay(alone, source.layout)
        for block in source.blocks():
            relay.process(block)
        locators[zone.name] = relay.status()["zones"][zone.name]["locator"]
    return locators


def _summary(zone: BankZone, locator: dict[str, Any], origin: str) -> dict[str, Any]:
    circuit = zone.circuit
    n_units = sum(branch.n_units for branch in circuit.branches.values())
    return {
        "name": zone.name,
        "kind": f"{zone.bank.voltage_kv:g} kV {zone.bank.connection}, grounding {zone.bank.grounding}, "
                f"fusing {zone.bank.fusing}",
        "mvar": round(3 * circuit.base_v * circuit.base_a / 1e6, 2),
        "current_a": round(circuit.base_a, 1),
        "units": n_units,
        "elements": sum(b.n_units * b.unit.series_groups * b.unit.parallel_elements for b in circuit.branches.values()),
        "equations": [equation["name"] for equation in locator["equations"]],
        "locations": [
            {**{key: place[key] for key in _SHOWN},
             "one_element_pu": abs(relative_change(circuit, k, Damage(min(1, branch.most_elements()))))}
            for k, (place, branch) in enumerate(zip(locator["locations"], circuit.branches.values(), strict=True))
        ],
        "limits": wiring_limits(zone),
        "coverage": coverage(zone, origin),
        "lookalikes": lookalikes(zone, origin),
    }


def _print(console: Console, bank: dict[str, Any], noise: str) -> None:
    console.print(f"\n{bank['name']}: {bank['kind']}", style="bold")
    console.print(f"{bank['mvar']:g} Mvar, {bank['current_a']:g} A, {bank['units']} units, "
                  f"{bank['elements']} elements")
    if compared := {role for name in bank["equations"] for role in name.split()}:
        roles = sorted(compared, key=lambda role: (is_current(role), role))
        console.print(f"Failures are located from the balance of these inputs: {listed(roles)}.")
    console.print()
    table = Table("Location", "One element", "Against noise", "Expected delay", box=None, pad_edge=False)
    for place in bank["locations"]:
        ratio, delay_s = place["signal_to_noise"], place["expected_delay_s"]
        delay = f"{delay_s * 1e3:.0f} ms" if delay_s else "too noisy to find" if ratio else "not measured"
        table.add_row(place["label"], f"{place['one_element_pu']:.3%}", f"{ratio:.1f} x" if ratio else "",
                      delay if place["visible"] else "cannot be seen")
    console.print(table)
    console.print(f"One element is the change of the location's capacitance. The noise is that of one cycle, {noise}.")
    console.print("\nLimits of this wiring:" if bank["limits"] else "\nThis wiring tells all its locations apart.")
    for limit in bank["limits"]:
        console.print(f"- {limit}")
    console.print("\nWhat trips:")
    trips = Table(*HEADS, box=None, pad_edge=False)
    for row in coverage_rows(bank["coverage"]):
        trips.add_row(*row)
    console.print(trips)
    console.print(NOTE)
    if bank["lookalikes"]:
        console.print(f"\n{LOOKALIKES}")
    for sentence in lookalike_sentences(bank["lookalikes"]):
        console.print(f"- {sentence}")


@click.command()
@bank_argument
@click.argument("record", type=PATH, required=False)
@click.option("--snr-db", type=Between(10, 200), default=64.0, show_default=True,
              help="Without a RECORD, the noise to assume in each sample, against each input's rating.")
@json_option
@encoding_option
def command(bank: Path, record: Path | None, snr_db: float, as_json: bool, encoding: str | None) -> None:
    """Validate a bank file, and say what it can locate and what trips.

    With a RECORD it also checks the inputs' phases, levels and polarity, and measures their noise.
    """
    settings = load_settings(bank)
    if record is None:
        locators = _on_simulated_noise(settings, snr_db)
        noise = f"simulated at {snr_db:g} dB; add a RECORD to measure your own"
    else:
        source = open_for_relay(settings, record, encoding=encoding)
        locators, noise = _locators(settings, with_progress(source)), f"measured in {record}"
    banks = [_summary(zone, locators[zone.name], settings.origin) for zone in settings.banks]
    warnings = [f"{trouble} It would not start on this computer." for trouble in link_troubles(settings)]
    warnings += [*settings.warnings, *(warning for zone in settings.banks for warning in wiring_warnings(zone))]
    warnings += filter(None, map(element_warning, settings.banks))
    if as_json:
        echo_json({"valid": True, "zones": [zone.name for zone in settings.zones], "noise": noise, "banks": banks,
                   "warnings": warnings})
        return
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(f"{bank} is valid.", soft_wrap=True)
    for warning in warnings:
        console.print(f"Warning: {warning}", soft_wrap=True)
    for summary in banks:
        _print(console, summary, noise)
