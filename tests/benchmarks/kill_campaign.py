"""Kill the relay or a real Mosquitto at random moments. Arguments: rounds (200) and seed (0)."""

import sys
import tempfile
from pathlib import Path

from support.kills import run_kills


def main(n_rounds=200, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        outcome = run_kills(Path(folder), n_rounds, seed)
    print(f"{outcome.kills['relay']} kills of the relay and {outcome.kills['broker']} of the broker")
    print(f"{outcome.n_failures} failures, {outcome.n_events} events, {outcome.n_repeats} repeated deliveries by MQTT "
          f"and {outcome.n_dnp3_repeats} by DNP3")
    print("\n".join(outcome.problems) or "every failure was counted once, and every event delivered in order")
    return bool(outcome.problems)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
