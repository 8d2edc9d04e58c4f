"""What the other campaigns do not draw: standing ground faults, banks switched in steps, and a neutral input alone.

Arguments: how many runs of each, and the number of the first.
"""

import random
import sys
from collections import Counter

from caprelay.bank.resolution import lookalike_groups
from caprelay.relay.events import describe
from caprelay.settings.file import parse_settings
from support.banks import located, of_type
from support.random_banks import describe_bank, random_bank
from support.simulate import events, simulate
from support.wirings import wired_document

# A few elements of a small bank can rightly trip it. These runs are about what is reported.
_NO_STRESS_TRIP = {"stress": {"trip_pu": 2.0}}


def _conditions(rng, seed):
    return {"seed": seed, "rate_hz": rng.choice((1600, 2000, 4000)), "snr_db": rng.uniform(65, 80),
            "ratio_error": 0.005, "angle_error_deg": 0.2, "offset_hz": rng.uniform(-0.2, 0.2), "wander_hz": 0.02,
            "negative_sequence": rng.uniform(0, 0.02)}


def _medium_voltage(rng, roles, **nameplate):
    if rng.random() < 0.5:
        return wired_document(roles, parallel_units=rng.randint(1, 4), **nameplate)
    return wired_document(roles, fusing="fuseless", parallel_units=1, strings=rng.randint(2, 6), **nameplate)


def _verdict(found, expected, told):
    if of_type(found, "trip"):
        return "tripped"
    if Counter(told) - Counter(expected):
        return "wrong"
    if told != expected:
        return "missed"
    return "another alarm" if any(event["element"] != "failure" for event in of_type(found, "alarm")) else "right"


def ground_fault(rng, seed):
    """One element fails while the fault stands, and another there after it. A third of the faults precede the start."""
    while True:
        settings = parse_settings(random_bank(rng).document | _NO_STRESS_TRIP)
        zone = settings.bank()
        k = rng.randrange(len(zone.circuit.locations))
        if (zone.bank.floats and zone.bank.voltage_kv < 70 and zone.balance.visible()[k]
                and len(lookalike_groups(zone.balance)[k]) == 1):
            break
    label, ohm = zone.circuit.locations[k].label, 10 ** rng.uniform(0, 3)
    fault = ("fault", rng.choice((-1, 2, 2)), 12, rng.choice("ABC") + "G", ohm)
    found = events(settings, simulate(settings, [{"time_s": time_s, "location": label} for time_s in (8, 18)], fault,
                                      system_grounding="ungrounded", **_conditions(rng, seed)))
    in_time = [event for event in found if not 11.9 < event["reported_s"] < 18]
    verdict = _verdict(found, [(label, 1)] * 2, located(found))
    return "missed" if verdict == "right" and len(located(in_time)) < 2 else verdict, describe_bank(zone), found


def steps(rng, seed):
    """Two to four steps. Each is switched out for a while, and then loses an element."""
    shared = rng.choice(("va vb vc", "vab vbc", "ia ib ic", "ia ic", "ib", "vab vbc ia ic"))
    own, connection = rng.choice((("in", "double-wye"), ("vod", "single-wye")))
    banks, failures, switching = [], [], []
    for number in range(rng.randint(2, 4)):
        bank = _medium_voltage(rng, shared, name=f"step{number}", connection=connection)
        banks.append(bank | {"channels": bank["channels"] | {own: f"U{number}", "breaker": f"52A{number}"}})
        switching.append({"kind": "bank_off", "bank": f"step{number}", "start_s": 1 + number + rng.uniform(0, 0.02),
                          "end_s": 5 + number + rng.uniform(0, 0.02)})
        failures.append({"time_s": 10 + number, "bank": f"step{number}",
                         "location": rng.choice("ABC") + rng.choice(("-left", "-right")) * (own == "in")})
    settings = parse_settings({"relay": {"name": "station", "frequency_hz": 50}, "banks": banks})
    found = events(settings, simulate(settings, failures, *switching, **_conditions(rng, seed)))
    told = [(event["bank"], *located([event])[0]) for event in of_type(found, "element_failure")]
    return _verdict(found, [(f["bank"], f["location"], 1) for f in failures], told), f"{shared} {own}", found


def alone(rng, seed):
    """A system fault and a change of voltage, and then three elements in one place, a second or more apart."""
    role, nameplate = rng.choice((("in", {"connection": "double-wye"}), ("vod", {}),
                                  ("vnn", {"connection": "double-wye", "grounding": "isolated"})))
    settings = parse_settings(_medium_voltage(rng, f"{role} breaker", **nameplate) | _NO_STRESS_TRIP)
    label = rng.choice(settings.bank().circuit.locations).label
    failures = [{"time_s": time_s + rng.uniform(0, 1), "location": label} for time_s in (8, 10, 12)]
    found = events(settings, simulate(
        settings, failures, ("fault", 2, 2 + rng.uniform(0.05, 0.3), rng.choice(("AG", "BC", "ABCG"))),
        {"kind": "voltage", "start_s": 5, "change_pu": rng.uniform(-0.05, 0.05)}, seconds=15, **_conditions(rng, seed)))
    told = [(event["onset_s"] > 7.9, event["total"]) for event in of_type(found, "unexplained_step")]
    return _verdict(found, [(True, 1), (True, 2), (True, 3)], told), describe_bank(settings.bank()), found


def main(n_runs=200, first=0):
    unsafe = 0
    for draw in (ground_fault, steps, alone):
        verdicts = Counter()
        for seed in range(first, first + n_runs):
            verdict, what, found = draw(random.Random(f"{draw.__name__} {seed}"), seed)
            verdicts[verdict] += 1
            if verdict != "right":
                said = "; ".join(f"{event['reported_s']:.2f} s {describe(event)[:70]}" for event in found[:4])
                print(f"{draw.__name__} {seed}: {verdict} | {what} | {said}")
        print(f"{draw.__name__}: {', '.join(f'{count} {verdict}' for verdict, count in verdicts.most_common())}")
        unsafe += verdicts["tripped"] + verdicts["wrong"]
    return int(unsafe > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
