"""Random faults on the modelled ADCs. No sample may be wrong or misplaced, and the relay must stay quiet."""

import random
import sys
import tempfile

from support.banks import document
from support.board_faults import Timekeeper, audit, unannounced_slips
from support.board_rig import Rig

SECONDS = 4.0
SETUPS = {"one ADS131M08": {}, "two ADS131M08": {"spread": True}, "AD7606": {"adc": "ad7606"}}


def random_fault(rng, setup):
    short_s, long_s = rng.uniform(0, 1e-3), rng.uniform(0, 0.08)
    faults = [(kind, length_s) for length_s in (short_s, short_s, long_s, long_s / 5)
              for kind in ("stall", "read_stall", "late_stamp", "spi_fails", "clock_stops", "edges_lost")]
    faults += [("dead_bus", length_s, rng.randrange(2)) for length_s in (short_s, long_s)]
    if "adc" not in setup:
        faults += [(kind, rng.randrange(1 + len(setup))) for kind in ("garble", "deaf", "skip", "reset", "resync")]
    return rng.choice(faults)


def trial(seed, setup):
    """What went wrong, and the number of faults."""
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(folder, document(), Timekeeper(SECONDS), armed=True, **setup)
        clock_error = rng.uniform(-200e-6, 200e-6)
        rig.board.set(clock_error=clock_error, slew=rng.choice([0, 0.05, -0.05]), keep_newest=seed % 2,
                      jitter_s=rng.uniform(0, 40e-6), interrupt_s=rng.uniform(2e-6, 30e-6))
        faults = [(rng.uniform(0.05, SECONDS - 0.5), *random_fault(rng, setup)) for _ in range(25)]
        for fault in faults:
            rig.board.at(*fault)
        run = rig.run()
    rows, wrong_pu, misplaced = audit(run.analog, 4000, clock_error)
    problems = [f"wrong sample at {row / 4000 + run.start_s:.4f} s" for row in rows[wrong_pu > 1e-3][:3]]
    problems += [f"slip at {row / 4000 + run.start_s:.4f} s" for row in unannounced_slips(rows, misplaced)]
    problems += [str(event) for event in run.events if event.get("element") != "blind"]
    if abs(len(run.analog) / 4000 + run.start_s - (SECONDS - 0.01)) > 0.005 or rows[-1] < len(run.analog) - 2:
        problems.append("the time axis or the recovery failed")
    if problems:
        print(f"seed {seed}: {problems}", *sorted(faults), sep="\n  ")
    return len(problems), len(faults)


def main(n_trials=20):
    n_failed = 0
    for name, setup in SETUPS.items():
        n_problems, n_faults = map(sum, zip(*(trial(seed, setup) for seed in range(n_trials)), strict=True))
        print(f"{name}: {n_faults} faults, {n_problems} problems")
        n_failed += n_problems
    return bool(n_failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
