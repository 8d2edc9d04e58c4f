"""Random faults on the example SVC: each must operate its own zone and no other.

Arguments are the first run's number and the count of runs.
"""

import sys
from collections import defaultdict

import numpy as np

from support.svc import events_of, example, operations, simulate_svc

FILTERS = ("filter-5th", "filter-7th", "filter-15th")
FEEDERS = {"tcr": "TCR", "filter-5th": "F5", "filter-7th": "F7", "filter-15th": "F15"}
KINDS = ("firing", "system fault", "bus fault", "outside fault", "valve fault", "shorted turns", "fuse")


def draw(number):
    """The run's kind, its scenario, the time of its event, and the zone and element that must operate."""
    rng = np.random.default_rng(number)
    kind, at_s = KINDS[number % len(KINDS)], rng.uniform(1.2, 1.3)
    phases = str(rng.choice(["AG", "BG", "CG", "AB", "BC", "CA", "BCG", "ABC"]))
    fault = {"phases": phases, "start_s": at_s, "end_s": at_s + rng.uniform(0.08, 0.3), "ohm": 10 ** rng.uniform(-2, 0)}
    steps_s = [0.0, *sorted(rng.uniform(0.6, 2.2, 12 if kind == "firing" else 2))]
    scenario = {
        "seed": number,
        "seconds": 2.5,
        "ratio_error": 0.01,
        "angle_error_deg": 0.3,
        "offset_hz": rng.uniform(-0.3, 0.3),
        "short_circuit_ratio": rng.uniform(25, 60),
        "negative_sequence": rng.uniform(0, 0.02),
        "firing": [{"time_s": time_s, "angle_deg": rng.uniform(90, 180)} for time_s in steps_s],
    }

    def saturate(stream):
        limit_a = 10 ** rng.uniform(3.6, 4.5)
        scenario["saturation"] = [{"channel": f"{stream}.I{phase}", "limit_a": limit_a} for phase in "ABC"]

    expected = None
    if kind == "system fault":
        scenario["disturbances"] = [{"kind": "fault", **fault, "ohm": 10 ** rng.uniform(-1, 1.3)}]
    elif kind == "bus fault":
        scenario["zone_faults"], expected = [{"zone": "bus", **fault}], ("bus", "87B")
        saturate("MAIN")
    elif kind == "outside fault":
        zone = str(rng.choice(list(FEEDERS)))
        scenario["zone_faults"], expected = [{"zone": zone, **fault}], (zone, "50P")
        saturate(rng.choice([FEEDERS[zone], "MAIN"]))
    elif kind == "valve fault":
        scenario["zone_faults"], expected = [{"zone": "tcr", "place": "valves", **fault}], ("tcr", "87R")
    elif kind == "shorted turns":
        scenario["firing"], expected = [{"angle_deg": rng.uniform(95, 115)}], ("tcr", "67Q")
        scenario["shorted_turns"] = [
            {
                "time_s": at_s,
                "branch": str(rng.choice(["AB", "BC", "CA"])),
                "inductance_lost_pu": rng.uniform(0.25, 0.45),
            }
        ]
    elif kind == "fuse":
        bank = str(rng.choice(FILTERS))
        location = f"{rng.choice(list('ABC'))}-{rng.choice(['left', 'right'])}"
        scenario["failures"], expected = (
            [{"bank": bank, "location": location, "time_s": at_s}],
            (bank, "element_failure"),
        )
    return kind, scenario, at_s, expected


def main(first=0, count=350):
    delays_s, wrong = defaultdict(list), defaultdict(int)
    for number in range(first, first + count):
        kind, scenario, at_s, expected = draw(number)
        events = events_of(example(), simulate_svc(**scenario))
        operated = operations(events)
        strays = {each for each in operated if not expected or each[0] != expected[0]}
        located = [f"{event['phase']}-{event['section']}" for event in events if event["type"] == "element_failure"]
        if (
            strays
            or (expected and expected not in operated)
            or located != [failure["location"] for failure in scenario.get("failures", [])]
        ):
            wrong[kind] += 1
            print(f"run {number}, {kind}: expected {expected}, got {sorted(operated)}", flush=True)
        else:
            own = [event["reported_s"] - at_s for event in events if operations([event]) == {expected}]
            delays_s[kind].append(min(own, default=np.nan))
    for kind in KINDS:
        times_ms = 1000 * np.array(delays_s[kind] or [np.nan])
        timing = (
            "" if np.isnan(times_ms[0]) else f"  median {np.median(times_ms):.0f} ms, longest {times_ms.max():.0f} ms"
        )
        print(f"{kind:<15}{len(delays_s[kind])} right, {wrong[kind]} wrong{timing}")
    return int(any(wrong.values()))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
