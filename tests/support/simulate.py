"""Simulated signals in one line.

    simulate(bank, "Al*2@1.25 B@1.3", ("fault", 1.2, 1.3, "AG"), snr_db=70)

A failure reads: phase, l or r for the section, u or d for the position, *count, @time. A count of 0 is an
external fuse, and U after the count means whole units. A disturbance is a Disturbance, a dict of its keys, or
(kind, start_s, end_s, phases, ohm) cut short anywhere after start_s. Options are the keys of a Scenario.
"""

import re

import numpy as np

from caprelay.common.samples import Block
from caprelay.records.writer import write_record
from caprelay.relay.relay import Relay
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings, load_settings, parse_settings
from caprelay.simulator.scenario import Scenario
from caprelay.simulator.simulation import Simulation

_FAILURE = re.compile(r"([ABC])([lr]?)([ud]?)(?:\*(\d+)(U?))?@([\d.]+)")
_WORDS = {"l": "left", "r": "right", "u": "upper", "d": "lower"}


def _failure(word):
    phase, section, position, count, units, time_s = _FAILURE.fullmatch(word).groups()
    kind = "unit" if units else "fuse" if count == "0" else "element"
    location = "-".join([phase, *(_WORDS[letter] for letter in section + position)])
    return {"time_s": float(time_s), "location": location, "kind": kind, "count": int(count or 1) or 1}


def scenario(failures="", *disturbances, **options):
    keys = ("kind", "start_s", "end_s", "phases", "ohm")
    return Scenario.model_validate({
        "failures": [_failure(word) for word in failures.split()] if isinstance(failures, str) else failures,
        "disturbances": [dict(zip(keys, d, strict=False)) if isinstance(d, tuple) else d for d in disturbances],
        **options,
    })


def _settings(bank):
    if isinstance(bank, Settings):
        return bank
    return parse_settings(bank) if isinstance(bank, dict) else load_settings(bank)


def simulate(bank, failures="", *disturbances, **options):
    """A Simulation. `bank` is Settings, a BankZone, a settings document or a path."""
    zones = bank if isinstance(bank, BankZone) else _settings(bank).banks
    return Simulation(zones, scenario(failures, *disturbances, **options))


def samples(simulation):
    """All of it as one Block."""
    blocks = list(simulation.blocks())
    return Block(np.vstack([block.analog for block in blocks]), np.vstack([block.status for block in blocks]))


def events(bank, simulation, extras=()):
    """The JSON objects of what a fresh relay makes of it."""
    relay = Relay(_settings(bank), simulation.layout, extras)
    return [event.as_dict() for block in simulation.blocks() for event in relay.process(block)]


def save(simulation, path, **options):
    """Write it as a COMTRADE record, and return the path of its .cfg."""
    line_hz = simulation.zones[0].bank.frequency_hz
    return write_record(path, simulation.layout, simulation.blocks(), line_hz=line_hz, **options)
