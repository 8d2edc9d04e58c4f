"""Score the relay on seeded random simulations.

    make campaign                          runs 0 to 1999
    make campaign RUNS="17 40-49 --show"   these runs, with their events
    make campaign RUNS="17 --save DIR"     also write the run's bank and scenario files
    make campaign-healthy                  24 healthy banks, for an hour each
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


def _tells_of_a_lost_input(event, answer):
    """An alarm that a VT or the samples are lost is right while they are."""
    return event["type"] in ("alarm", "cleared") and any(
        span["kind"] in ("vt_loss", "gap") and span["start"] <= event["reported_s"] <= span["end"] + _ALARM_GRACE_S
        for span in answer["disturbances"])


def _line(event):
    return f"{event['reported_s']:.4f} s {describe(event)}"


def play(options, number):
    case = healthy_run(number, options.healthy) if options.healthy else random_run(number)
    if options.save:
        _save(case, options.save / f"run-{number}")
    simulation = Simulation(case.settings.banks, case.scenario)
    told, answer = events(case.settings, simulation), simulation.answer()
    result = score(answer, told)
    problems = result.problems
    if options.healthy:
        problems = [_line(event) for event in told if not _tells_of_a_lost_input(event, answer)]
    return {
        "number": number, "description": case.describe(), "problems": problems, "events": told,
        "wrong_place": bool(result.wrong_place), "draws": case.draws, "failures": len(answer["failures"]),
        "disturbances": len(answer["disturbances"]),
        "delays_cycles": [delay_s * case.settings.frequency_hz for delay_s in result.delays_s if not problems],
    }


def _numbers(word):
    first, _, last = word.partition("-")
    return range(int(first), int(last or first) + 1)


def _summarise(outcomes, options):
    """Print the totals, and return whether they meet the targets."""
    n_runs, n_right = len(outcomes), sum(not outcome["problems"] for outcome in outcomes)
    total = {key: sum(outcome[key] for outcome in outcomes)
             for key in ("wrong_place", "draws", "failures", "disturbances")}
    if options.healthy:
        types = Counter(event["type"] for outcome in outcomes for event in outcome["events"])
        n_false = sum(len(outcome["problems"]) for outcome in outcomes)
        print(f"{n_runs * options.healthy / 3600:.3g} hours on {n_runs} healthy banks with {total['disturbances']} "
              f"disturbances: {n_false} false events, and {types.total() - n_false} that tell of a lost input")
        return n_right == n_runs
    unexplained = sum(any(event["type"] == "unexplained_step" for event in outcome["events"]) for outcome in outcomes)
    print(f"{n_right} of {n_runs} right ({n_right / n_runs:.2%}), {total['wrong_place']} with a wrong place, "
          f"{unexplained} with an unexplained step")
    print(f"{total['failures']} failures and {total['disturbances']} disturbances; "
          f"{total['draws'] - n_runs} further draws were beyond their wiring")
    delays = sorted(delay for outcome in outcomes for delay in outcome["delays_cycles"])
    if delays:
        print(f"delay in cycles: median {statistics.median(delays):.2f}, "
              f"95 % within {delays[int(0.95 * len(delays))]:.1f}, worst {delays[-1]:.1f}")
    return n_right >= LEAST_RIGHT * n_runs and not total["wrong_place"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="+", type=_numbers, help="numbers or ranges, such as 17 or 0-1999")
    parser.add_argument("--healthy", type=float, metavar="SECONDS", help="healthy banks, each for this long")
    parser.add_argument("--show", action="store_true", help="print every run with its events")
    parser.add_argument("--save", type=Path, metavar="DIR", help="write each run's bank and scenario files")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    numbers, outcomes = [number for run in options.runs for number in run], []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in (pool.map if options.jobs > 1 else map)(partial(play, options), numbers):
            outcomes.append(outcome)
            if outcome["problems"] or options.show:
                verdict = "WRONG PLACE " * outcome["wrong_place"] + ("; ".join(outcome["problems"][:3]) or "right")
                print(f"run {outcome['number']}: {verdict} | {outcome['description']}", flush=True)
            for event in outcome["events"] if options.show else ():
                print(f"    {_line(event)}")
    return 0 if _summarise(outcomes, options) else 1


if __name__ == "__main__":
    sys.exit(main())
