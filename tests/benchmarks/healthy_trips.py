"""Sound banks with the default protection, through troubles of the system and of the inputs.

Arguments: how many runs, and the number of the first.
"""

import sys

from support.healthy_runs import run


def main(n_runs=500, first=0):
    n_tripped = n_excused = 0
    for seed in range(first, first + n_runs):
        if (outcome := run(seed)).trips:
            n_tripped, n_excused = n_tripped + 1, n_excused + outcome.excused
            print(f"{seed}: {', '.join(outcome.trips)} tripped{' as check says' * outcome.excused}, "
                  f"{outcome.trouble}: {outcome.what}", flush=True)
    print(f"{n_tripped} of {n_runs} sound banks tripped. In {n_excused} of them the inputs read as a fault does, "
          "and `check` says so")
    return n_tripped > n_excused


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
