"""The same events on ARM as here: from records, and through the drivers on a modelled board.

Arguments: the architecture that mk/cross-build has built, then any folders of records with their answers.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from caprelay.bank.examples import NAMES, example_path
from caprelay.settings.file import load_settings
from support.banks import document, located
from support.board_rig import Rig
from support.fake_board import build_shim
from support.simulate import save, simulate

COMPILERS = {"arm64": "aarch64-linux-gnu-gcc", "armhf": "arm-linux-gnueabihf-gcc"}
SETUPS = [{"spread": True}, {"adc": "ad7606"}]
REPLAY = """
import json, sys, caprelay
for bank, record in json.load(sys.stdin):
    print(json.dumps([event.as_dict() for event in caprelay.replay(bank, record)]))
"""


def example_records(folder):
    for name in NAMES:
        places = load_settings(example_path(name)).banks[0].circuit.locations
        failures = [{"time_s": 1.1, "location": places[0].label}, {"time_s": 1.7, "location": places[-1].label}]
        source = simulate(example_path(name), failures, ("fault", 1.3, 1.4, "BG"), seconds=2.3)
        yield str(example_path(name)), str(save(source, folder / name))


def replay_all(python, pairs):
    result = subprocess.run([python, "-c", REPLAY], input=json.dumps(pairs), stdout=subprocess.PIPE, text=True,
                            check=True)
    return [json.loads(line) for line in result.stdout.splitlines()]


def on_the_board(folder, target, setup):
    source = simulate(document(), "B@1.1 B*11@1.4", rate_hz=12_000, seconds=2)
    rig = Rig(folder, document(), source, "beaglebone-black" if "adc" in setup else "pi4", armed=True, **setup)
    rig.board.target = target
    rig.board.set(crc_error_share=1e-3)
    rig.board.at(0.6, "stall", 0.003)
    run = rig.run()
    assert located(run.events) == [("B", 1), ("B", 11)]
    return run.events, run.health["faults"], run.changes("out1"), run.changes("heartbeat")


def main(arch, *folders):
    python = Path("build/cross", arch, "python").resolve()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pairs = list(example_records(folder))
        for record in sorted(path for each in folders for path in Path(each).glob("*.cfg")):
            bank = record.parent / json.loads(record.with_suffix(".json").read_text())["bank"]
            pairs.append((str(bank), str(record)))
        here, there = replay_all(sys.executable, pairs), replay_all(python, pairs)
        target = python, build_shim(folder / "shim.so", COMPILERS[arch])
        n_boards = sum(on_the_board(folder / f"x86-{k}", None, setup) == on_the_board(folder / f"{k}", target, setup)
                       for k, setup in enumerate(SETUPS))
    differing = [(record, ours, theirs) for (_, record), ours, theirs in zip(pairs, here, there, strict=True)
                 if ours != theirs]
    for record, ours, theirs in differing:
        print(f"{record}:\n  here {ours}\n  {arch} {theirs}")
    print(f"{arch}: {len(pairs) - len(differing)} of {len(pairs)} records give identical events "
          f"({sum(map(len, here))} in all), and {n_boards} of {len(SETUPS)} runs on a modelled board")
    return bool(differing) or n_boards < len(SETUPS)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
