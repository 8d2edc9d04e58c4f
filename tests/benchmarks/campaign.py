"""Score the relay on seeded random simulations.

    make campaign                          runs 0 to 1999
    make campaign RUNS="17 40-49 --show"   these runs, with their events
    make campaign RUNS="17 --save DIR"     also write the run's bank and scenario files
    make campaign-healthy                  200 healthy banks, for an hour each
    make campaign-quiet                    24 of them, which only the system disturbs
"""

import argparse
import json
import statistics
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from caprelay.relay.events import describe
from caprelay.simulator.scoring import score
from caprelay.simulator.simulation import Simulation
from support.random_runs import healthy_run, random_run
from support.simulate import events

LEAST_RIGHT = 0.995
_ALARM_GRACE_S = 2.0
_GROUPS = ("within the wiring", "beyond the wiring")
_HEALTHY_STEPS_PER_CYCLE = 32  # and two a sample at least. The balance of charge is exact at any step


def _toml_value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[\n" + "".join(f"  {_toml_value(item)},\n" for item in value) + "]"
    return json.dumps(value)


def _save(case, stem):
    stem.parent.mkdir(parents=True, exist_ok=True)
    tables = [f"[{name}]\n" + "".join(f"{key} = {_toml_value(value)}\n" for key, value in table.items())
              for name, table in case.settings.document.items()]
    Path(f"{stem}-bank.toml").write_text("\n".join(tables))
    scenario = case.scenario.model_dump(exclude_defaults=True)
    Path(f"{stem}.toml").write_text("".join(f"{key} = {_toml_value(value)}\n" for key, value in scenario.items()))


def _line(event):
    return f"{event['reported_s']:.4f} s {describe(event)}"


def _tells_of_a_lost_input(event, answer):
    """An alarm that a VT or the samples are lost is right while they are."""
    return event["type"] in ("alarm", "cleared") and any(
        span["kind"] in ("vt_loss", "gap") and span["start"] <= event["reported_s"] <= span["end"] + _ALARM_GRACE_S
        for span in answer["disturbances"])


def play(options, number):
    case = (healthy_run(number, options.healthy, options.gap, in_a_yard=not options.quiet) if options.healthy
            else random_run(number))
    if options.save:
        _save(case, options.save / f"run-{number}")
    steps = {"steps_per_cycle": _HEALTHY_STEPS_PER_CYCLE} if options.healthy else {}
    simulation = Simulation(case.settings.banks, case.scenario, **steps)
    told, answer = events(case.settings, simulation), simulation.answer()
    result = score(answer, told)
    group = _GROUPS[not case.resolvable]
    if options.healthy and options.quiet:
        problems = [_line(event) for event in told if not _tells_of_a_lost_input(event, answer)]
    elif options.healthy:
        problems = [_line(event) for event in told if event["type"] in ("failure_confirmed", "trip")]
    elif group == _GROUPS[0]:
        problems = result.problems
    else:
        problems = [problem for problem in result.wrong_trip if problem == "false trip"]
    return {
        "number": number, "description": case.describe(), "problems": problems, "events": told,
        "group": group, "right": result.right, "wrong_place": bool(result.wrong_place),
        "false_trip": "false trip" in result.wrong_trip, "failures": len(answer["failures"]),
        "disturbances": len(answer["disturbances"]),
        "simultaneous": len({failure.time_s for failure in case.scenario.failures}) < len(case.scenario.failures),
        "unexplained": any(event["type"] == "unexplained_step" for event in told),
        "delays_cycles": [delay_s * case.settings.frequency_hz for delay_s in result.delays_s if result.right],
    }


def _numbers(word):
    first, _, last = word.partition("-")
    return range(int(first), int(last or first) + 1)


def _totals(outcomes):
    return {key: sum(outcome[key] for outcome in outcomes)
            for key in ("right", "wrong_place", "false_trip", "unexplained", "failures", "disturbances")}


def _summarise_healthy(outcomes, seconds):
    """Print the totals, and return whether they meet the targets."""
    kinds = Counter(" ".join(filter(None, (event.get("element"), event["type"])))
                    for outcome in outcomes for event in outcome["events"] if event["type"] != "cleared")
    n_trips = sum(n for kind, n in kinds.items() if kind.endswith("trip"))
    print(f"{len(outcomes) * seconds / 3600:.3g} hours on {len(outcomes)} healthy banks with "
          f"{_totals(outcomes)['disturbances']} disturbances: {kinds['failure_confirmed']} confirmed failures, "
          f"{n_trips} trips")
    print("all events: " + ", ".join(f"{n} {kind}" for kind, n in kinds.most_common()))
    return not any(outcome["problems"] for outcome in outcomes)


def _summarise(outcomes):
    """Print the totals, and return whether they meet the targets."""
    groups = {name: [outcome for outcome in outcomes if outcome["group"] == name] for name in _GROUPS}
    within = groups[_GROUPS[0]]
    for name, group in groups.items():
        total = _totals(group)
        print(f"{name}: {total['right']} of {len(group)} right ({total['right'] / max(len(group), 1):.2%}), "
              f"{total['wrong_place']} with a wrong place, {total['false_trip']} with a false trip, "
              f"{total['unexplained']} with an unexplained step; "
              f"{total['failures']} failures and {total['disturbances']} disturbances")
    for simultaneous, name in enumerate(("one place at a time", "several places at one instant")):
        group = [outcome for outcome in within if outcome["simultaneous"] == simultaneous]
        print(f"{_GROUPS[0]}, with failures in {name}: {_totals(group)['right']} of {len(group)} right")
    delays = sorted(delay for outcome in within for delay in outcome["delays_cycles"])
    if delays:
        print(f"delay in cycles: median {statistics.median(delays):.2f}, "
              f"95 % within {delays[int(0.95 * len(delays))]:.1f}, worst {delays[-1]:.1f}")
    total = _totals(within)
    return total["right"] >= LEAST_RIGHT * len(within) and not total["wrong_place"] + _totals(outcomes)["false_trip"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="+", type=_numbers, help="numbers or ranges, such as 17 or 0-1999")
    parser.add_argument("--healthy", type=float, metavar="SECONDS", help="healthy banks, each for this long")
    parser.add_argument("--gap", type=float, default=60, metavar="SECONDS", help="between their disturbances")
    parser.add_argument("--quiet", action="store_true", help="only the system disturbs them, and any event is wrong")
    parser.add_argument("--show", action="store_true", help="print every run with its events")
    parser.add_argument("--save", type=Path, metavar="DIR", help="write each run's bank and scenario files")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    numbers, outcomes = [number for run in options.runs for number in run], []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in (pool.map if options.jobs > 1 else map)(partial(play, options), numbers):
            outcomes.append(outcome)
            if outcome["problems"] or options.show:
                verdict = "WRONG PLACE " * outcome["wrong_place"] + ("; ".join(outcome["problems"][:3]) or (
                    "right" if outcome["right"] else outcome["group"]))
                print(f"run {outcome['number']}: {verdict} | {outcome['description']}", flush=True)
            for event in outcome["events"] if options.show else ():
                print(f"    {_line(event)}")
    return int(not (_summarise_healthy(outcomes, options.healthy) if options.healthy else _summarise(outcomes)))


if __name__ == "__main__":
    sys.exit(main())
