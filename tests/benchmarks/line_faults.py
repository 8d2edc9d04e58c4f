"""`caprelay locate-line` on Rubeena's 84 faults, each solved by ngspice. Argument: N, to take every Nth fault."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from support.commands import run
from support.series_line import FAULTS, LENGTH_KM, LINE_OPTIONS, solve, write_ends

METHODS = ("prony", "dft4")
MEAN_LIMIT_PCT, WORST_LIMIT_PCT = 0.1, 0.5


def errors_pct(fault, seed, folder):
    records = write_ends(folder, *solve(fault), seed)
    results = (run("locate-line", *records, *LINE_OPTIONS, "--method", method, "--json") for method in METHODS)
    return [abs(json.loads(result.stdout)["distance_pct"] - fault.percent) for result in results]


def show(name, errors):
    print(f"{name!s:26}" + "".join(f"{error:8.3f}" for error in errors), flush=True)


def main(every=1):
    print(f"{f'Error, % of {LENGTH_KM:g} km':26}" + "".join(f"{method:>8}" for method in METHODS))
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        for seed, fault in list(enumerate(FAULTS))[::every]:
            errors.append(errors_pct(fault, seed, Path(folder)))
            show(fault, errors[-1])
    mean, worst = np.mean(errors, axis=0), np.max(errors, axis=0)
    show(f"mean of {len(errors)}", mean)
    show("worst", worst)
    return 0 if mean[0] <= MEAN_LIMIT_PCT and worst[0] <= WORST_LIMIT_PCT else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
