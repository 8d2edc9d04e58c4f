"""Random banks with all their unbalance elements on: healthy ones through disturbances must not trip, and a
rack fault past twice the fast level must. Usage: unbalance_security.py [FIRST_SEED N_RUNS]"""

import sys

from support.unbalance_runs import healthy_run, rack_fault_run


def main(first_seed=0, n_runs=1500):
    seeds = range(first_seed, first_seed + n_runs)
    false_trips = {seed: trips for seed in seeds if (trips := healthy_run(seed))}
    print(f"{n_runs} healthy banks through a disturbance: {len(false_trips)} tripped {false_trips or ''}")
    times_s = {seed: time_s for seed in seeds if (time_s := rack_fault_run(seed)) is not None}
    missed = [seed for seed, time_s in times_s.items() if time_s > 0.1]
    slowest_s = max(time_s for seed, time_s in times_s.items() if seed not in missed)
    print(f"{len(times_s)} rack faults: {len(missed)} missed {missed or ''}; the slowest trip came "
          f"{slowest_s * 1e3:.0f} ms after the set delay")
    return 1 if false_trips or missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
