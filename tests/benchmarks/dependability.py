"""Faults that put healthy units above 1.3 pu, in random banks, with one other thing wrong.

Arguments: how many runs, and the number of the first. With -v it also lists the faults that `check` announces
although the working inputs show them.
"""

import sys
from collections import Counter

import numpy as np

from support.dependability import TROUBLES, run


def main(n_runs=2000, first=0):
    outcomes = {}
    for seed in range(first, first + n_runs):
        outcome = outcomes[seed] = run(seed)
        if outcome.verdict in ("missed", "early") or (outcome.verdict == "announced" and "-v" in sys.argv):
            print(f"{seed}: {outcome.verdict}, {outcome.trouble}: {outcome.what}", flush=True)
    print(f"{'':24} runs  tripped  unseen  announced  missed  early  median s  longest s")
    for trouble in (*dict.fromkeys(TROUBLES), "all"):
        own = [outcome for outcome in outcomes.values() if trouble in (outcome.trouble, "all")]
        n, times_s = Counter(o.verdict for o in own), [o.after_s for o in own if o.verdict == "tripped"] or [np.nan]
        print(f"{trouble:24}{len(own):5}{n['tripped']:9}{n['unseen']:8}{n['announced']:11}{n['missed']:8}"
              f"{n['early']:7}{np.median(times_s):10.2f}{max(times_s):11.2f}")
    return any(outcome.verdict in ("missed", "early") for outcome in outcomes.values())


if __name__ == "__main__":
    sys.exit(main(*(int(word) for word in sys.argv[1:] if word != "-v")))
