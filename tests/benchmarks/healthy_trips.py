"""Sound banks with the default protection, through troubles of the system and of the inputs.

Arguments: how many runs, and the number of the first.
"""

import sys

from support.healthy_runs import run


def main(n_runs=500, first=0):
    n_tripped = 0
    for seed in range(first, first + n_runs):
        if (outcome := run(seed)).trips:
            n_tripped += 1
            print(f"{seed}: {', '.join(outcome.trips)} tripped, {outcome.trouble}: {outcome.what}", flush=True)
    print(f"{n_tripped} of {n_runs} sound banks tripped")
    return n_tripped > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
