"""Faults that put healthy units above 1.3 pu, in random banks, with one other thing wrong.

Arguments: how many runs, and the number of the first. With -v it also lists the faults that are excused
although the working inputs show something.
"""

import sys
from collections import Counter

import numpy as np

from support.dependability import EXCUSES, TROUBLES, WAIT_S, run


def main(n_runs=2000, first=0):
    outcomes = {}
    for seed in range(first, first + n_runs):
        outcome = outcomes[seed] = run(seed)
        if outcome.verdict in ("missed", "early") or (outcome.verdict in EXCUSES[1:] and "-v" in sys.argv):
            print(f"{seed}: {outcome.verdict}, {outcome.trouble}: {outcome.what}", flush=True)
    verdicts = ("tripped", *EXCUSES, "missed", "early")
    print(f"{'':24} runs{''.join(f'{verdict:>13}' for verdict in verdicts)}  median s  longest s")
    for trouble in (*dict.fromkeys(TROUBLES), "all"):
        own = [outcome for outcome in outcomes.values() if trouble in (outcome.trouble, "all")]
        n, times_s = Counter(o.verdict for o in own), [o.after_s for o in own if o.verdict == "tripped"] or [np.nan]
        print(f"{trouble:24}{len(own):5}{''.join(f'{n[verdict]:13}' for verdict in verdicts)}"
              f"{np.median(times_s):10.2f}{max(times_s):11.2f}")
    n_fused = sum(o.verdict == "tripped" and o.after_s > WAIT_S and o.trouble != "restrike" for o in outcomes.values())
    print(f"{n_fused} of the trips waited for an external fuse, because a shorted unit reads the same")
    return any(outcome.verdict in ("missed", "early") for outcome in outcomes.values())


if __name__ == "__main__":
    sys.exit(main(*(int(word) for word in sys.argv[1:] if word != "-v")))
