"""Random faults on the modelled ADCs. No sample may be wrong or misplaced, and no fault may change a report."""

import random
import sys
import tempfile

from support.banks import document, located, of_type
from support.board_faults import Timekeeper, audit, unannounced_slips
from support.board_rig import Rig
from support.simulate import simulate

SECONDS, N_FAULTS = 4.0, 25
SETUPS = {"one ADS131M08": {}, "two ADS131M08": {"spread": True}, "AD7606": {"adc": "ad7606"}}
BANKS = [(document(), "B"), (document("va vb vc ia ib ic in breaker", "double-wye", fusing="internal"), "B-left"),
         (document("va vb vc ia ib ic ig breaker", grounding="solid"), "B")]


def random_fault(rng, setup):
    short_s, long_s = rng.uniform(0, 1e-3), rng.uniform(0, 0.08)
    faults = [(kind, length_s) for length_s in (short_s, short_s, long_s, long_s / 5)
              for kind in ("stall", "read_stall", "late_stamp", "spi_fails", "clock_stops", "edges_lost")]
    faults += [("dead_bus", length_s, rng.randrange(2)) for length_s in (short_s, long_s)]
    if "adc" not in setup:
        faults += [(kind, rng.randrange(1 + len(setup))) for kind in ("garble", "deaf", "skip", "reset", "resync")]
    return rng.choice(faults)


def troubled_run(rng, bank, source, setup, span_s, clock_error):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(folder, bank, source, armed=True, **setup)
        rig.board.set(clock_error=clock_error, slew=rng.choice([0, 0.05, -0.05]), keep_newest=rng.randrange(2),
                      jitter_s=rng.uniform(0, 40e-6), interrupt_s=rng.uniform(2e-6, 30e-6))
        for _ in range(N_FAULTS):
            rig.board.at(rng.uniform(*span_s), *random_fault(rng, setup))
        return rig.run()


def check_samples(rng, setup):
    clock_error = rng.uniform(-200e-6, 200e-6)
    run = troubled_run(rng, document(), Timekeeper(SECONDS), setup, (0.05, SECONDS - 0.5), clock_error)
    rows, wrong_pu, misplaced = audit(run.analog, 4000, clock_error)
    problems = [f"wrong sample at {row / 4000 + run.start_s:.4f} s" for row in rows[wrong_pu > 1e-3][:3]]
    problems += [f"slip at {row / 4000 + run.start_s:.4f} s" for row in unannounced_slips(rows, misplaced)]
    if abs(len(run.analog) / 4000 + run.start_s - (SECONDS - 0.01)) > 0.005 or rows[-1] < len(run.analog) - 2:
        problems.append("the time axis or the recovery failed")
    return problems + [str(event) for event in run.events]


def check_reports(rng, setup):
    """One element fails among the faults, on a system with noise, harmonics and an offset frequency."""
    bank, place = rng.choice(BANKS)
    source = simulate(bank, [{"time_s": rng.uniform(1.5, 2.5), "location": place}], rate_hz=12_000, seconds=SECONDS,
                      offset_hz=rng.uniform(-0.2, 0.2), seed=rng.randrange(1000))
    run = troubled_run(rng, bank, source, setup, (1.0, SECONDS - 1), 40e-6)
    right = located(run.events) == [(place, 1)] and not of_type(run.events, "unexplained_step")
    return [] if right and len(run.changes("out1")) == 1 else [str(event) for event in run.events] or ["no report"]


def main(n_seeds=10):
    n_failed = 0
    for name, setup in SETUPS.items():
        for check in (check_samples, check_reports):
            failed = {seed: found for seed in range(n_seeds) if (found := check(random.Random(seed), setup))}
            print(f"{name}, {check.__name__}: {n_seeds - len(failed)} of {n_seeds} runs of {N_FAULTS} faults",
                  *failed.items(), sep="\n  ", flush=True)
            n_failed += len(failed)
    return bool(n_failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
