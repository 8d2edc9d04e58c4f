"""Mean phasor error on Rubeena's test signal, over 100 noisy runs of each case."""

import sys

from caprelay.analysis.estimate import METHODS
from support.prony_signal import mean_error_pct

N_RUNS = 100
LIMITS_PCT = {60.0: 0.25, 59.9: 0.5, 60.1: 0.5}


def main():
    passed = True
    for frequency_hz, limit_pct in LIMITS_PCT.items():
        error_pct = mean_error_pct("prony", N_RUNS, frequency_hz)
        passed &= error_pct <= limit_pct
        print(f"prony at {frequency_hz:g} Hz: {error_pct:.3f} % (limit {limit_pct:g} %)")
    for frequency_hz in LIMITS_PCT:
        error_pct = mean_error_pct("prony", N_RUNS, frequency_hz, orders=(3, 5, 7))
        print(f"prony at {frequency_hz:g} Hz, with harmonics 3, 5 and 7 only: {error_pct:.3f} %")
    for method in METHODS[1:]:
        print(f"{method} at 60 Hz: {mean_error_pct(method, N_RUNS):.1f} %")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
