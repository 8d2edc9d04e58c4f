"""Records through the modelled chips and the drivers, against `replay`.

Arguments: folders of records, each with its answer beside it. With none, every fourth case of the shipped `published`
plan is simulated.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

from caprelay.records.source import open_source
from caprelay.settings.file import load_settings
from caprelay.simulator.scoring import score
from support.banks import located
from support.bench_files import published_steps
from support.board_rig import Rig
from support.simulate import events

CASES = {
    "ADS131M08": ({}, {}),
    "ADS131M08, one frame in a thousand damaged": ({}, {"crc_error_share": 1e-3}),
    "AD7606": ({"adc": "ad7606"}, {}),
}


def outcome(told):
    totals = Counter()
    for place, count in located(told):
        totals[place, count > 0] += count
    return totals, {event["type"] for event in told}


def problems(settings, source, answer, replayed, table, options):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(folder, settings.document, source, armed=True, **table)
        rig.board.set(**options)
        run = rig.run()
    found, expected = outcome(run.events), outcome(replayed)
    operated = tuple(any(level for _, level in run.changes(pin)) for pin in ("out1", "out3"))
    return [
        *score(answer, run.events).problems,
        *([f"{found}, but replay gives {expected}"] if found != expected else []),
        *([f"trip and alarm contacts are {operated}"] if operated != ("trip" in found[1], "alarm" in found[1]) else []),
    ]


def records(folders):
    """The name, settings, source and answer of each."""
    if not folders:
        yield from ((step.case.name, step.settings, step.source, step.truth) for step in published_steps()[::4])
    for record in sorted(path for folder in folders for path in Path(folder).glob("*.cfg")):
        answer = json.loads(record.with_suffix(".json").read_text())
        settings = load_settings(record.parent / answer["bank"])
        yield record.stem, settings, open_source(record, ids=settings.channel_ids()), answer


def main(*folders):
    right, tried = Counter(), Counter()
    for title, settings, source, answer in records(folders):
        replayed = events(settings, source)
        for name, (table, options) in CASES.items():
            if name == "AD7606" and len(settings.analog_wires()) > 8:
                continue
            found = problems(settings, source, answer, replayed, table, options)
            tried[name] += 1
            right[name] += not found
            if found:
                print(f"{title}, {name}: {found}", flush=True)
    for name in CASES:
        print(f"{name}: {right[name]} of {tried[name]}")
    return not tried or right != tried


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
