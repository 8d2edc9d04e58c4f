"""Records through the modelled chips and the drivers, against `replay`. Each record has its answer beside it."""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import caprelay
from caprelay.records.source import open_source
from caprelay.settings.file import load_settings
from caprelay.simulator.scoring import score
from support.banks import located
from support.board_rig import Rig

CASES = {
    "ADS131M08": ({}, {}),
    "ADS131M08, one frame in a thousand damaged": ({}, {"crc_error_share": 1e-3}),
    "AD7606": ({"adc": "ad7606"}, {}),
}


def outcome(events):
    totals = Counter()
    for place, count in located(events):
        totals[place, count > 0] += count
    return totals, {event["type"] for event in events}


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


def main(*folders):
    right, tried = Counter(), Counter()
    for record in sorted(path for folder in folders for path in Path(folder).glob("*.cfg")):
        answer = json.loads(record.with_suffix(".json").read_text())
        settings = load_settings(record.parent / answer["bank"])
        source = open_source(record, ids=settings.channel_ids())
        replayed = [event.as_dict() for event in caprelay.replay(settings.origin, record)]
        for name, (table, options) in CASES.items():
            if name == "AD7606" and len(settings.analog_wires()) > 8:
                continue
            found = problems(settings, source, answer, replayed, table, options)
            tried[name] += 1
            right[name] += not found
            if found:
                print(f"{record.stem}, {name}: {found}", flush=True)
    for name in CASES:
        print(f"{name}: {right[name]} of {tried[name]}")
    return not tried or right != tried


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
