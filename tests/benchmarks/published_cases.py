"""Score caprelay and each published method on the simulated cases of the shipped `published` plan."""

import statistics
import sys
from collections import defaultdict

from caprelay.relay.published.methods import EVENT_TYPE, add_published, applicable, as_located
from caprelay.simulator.scoring import score
from support.bench_files import published_steps
from support.simulate import events


def main():
    scores = defaultdict(list)
    for step in published_steps():
        methods = applicable(step.settings.bank())
        told = events(step.settings, step.source, [add_published(methods)])
        scores["caprelay"].append(ours := score(step.truth, [event for event in told if event["type"] != EVENT_TYPE]))
        if not ours.right:
            print(f"{step.case.name}: {'; '.join(ours.problems)}")
        for method in methods:
            claims = [as_located(event) for event in told if event["type"] == EVENT_TYPE and event["method"] == method]
            scores[method].append(score({**step.truth, "trip": None}, claims))  # these methods never trip
    print(f"{'':24}   right  wrong place  median delay of the right, ms")
    for name, results in scores.items():
        delays_s = [delay_s for result in results if result.right for delay_s in result.delays_s]
        print(f"{name:24}{sum(result.right for result in results):2} of {len(results):2}"
              f"{sum(bool(result.wrong_place) for result in results):13}"
              f"{1e3 * statistics.median(delays_s or [float('nan')]):8.0f}")
    return not all(result.right for result in scores["caprelay"])


if __name__ == "__main__":
    sys.exit(main())
