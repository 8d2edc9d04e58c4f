"""Random simulations, each made from its number alone. docs/simulator.md gives the ranges."""

import math
import random
from collections import Counter
from typing import NamedTuple

from caprelay.bank.branch import Damage
from caprelay.settings.file import Settings
from caprelay.simulator.rack import Rack
from caprelay.simulator.scenario import Failure, Scenario
from support import yard
from support.random_banks import describe_bank, random_bank
from support.resolvable import Sight, worsen

LONGEST_LOOK_S = 0.5  # a step that needs longer than this counts as beyond the wiring
CONFIRM_S = 1.0
# Long healthy runs cost as much as they have samples, so they take the lowest rate, and mostly a small wiring.
HEALTHY_SAMPLES_PER_CYCLE, HEALTHY_INPUTS, HEALTHY_ANY_WIRING_EVERY = 16, 7, 5
SUN_PU_PER_S = 0.015 / 3600
_PASSING = ("fault", "fault", "fault", "open_pole", "load", "bank_off", "vt_loss", "voltage", "gap")
_TRIP_MARGIN_PU = 0.05
_MOST_ELEMENT_PU = 2.0


class Case(NamedTuple):
    settings: Settings
    scenario: Scenario
    resolvable: bool = True  # by its wiring, at every step

    def describe(self):
        scenario, zone = self.scenario, self.settings.bank()
        failures = [f"{f.location}{' fuse' if f.kind == 'fuse' else f'*{f.count}'}@{f.time_s:.3f}"
                    + "(elsewhere)" * (f.group > 1) for f in scenario.failures]
        spans = [f"{d.kind} {d.phases or d.location or d.input or ''}@{d.start_s:.2f}-"
                 + (f"{d.end_s:.2f}" if d.end_s else "") for d in scenario.disturbances]
        site = "".join(f", {key}" for key in ("cvt_q", "skew_s", "gain_wander_pu") if getattr(scenario, key))
        return (f"{describe_bank(zone)}, {scenario.rate_hz / zone.bank.frequency_hz:.0f} a cycle, "
                f"{scenario.snr_db:.0f} dB{site}: {', '.join(failures + spans[:6]) or 'nothing happens'}")


def _conditions(rng, frequency_hz):
    per_cycle = rng.choice((16, 20, 24, 32, 48, 64, 64, 80, 96, 128, 256))
    return {
        "seed": rng.randrange(1 << 30),
        "rate_hz": rng.choice((*[per_cycle * frequency_hz] * 2, rng.choice((1000, 2000, 4000, 8000)))),
        "snr_db": round(rng.uniform(45, 85), 1), "voltage_pu": round(rng.uniform(0.95, 1.05), 3),
        "negative_sequence": round(rng.uniform(0, 0.03), 4), "harmonics": rng.choice((0, 1, 1, 2, 4)),
        "offset_hz": round(rng.gauss(0, rng.choice((0.02, 0.02, 0.4))), 3), "wander_hz": rng.choice((0, 0.01, 0.03)),
        "voltage_wander_pu": rng.choice((0, 0.002)), "short_circuit_ratio": round(rng.uniform(15, 100)),
        "tolerance": rng.choice((0.002, 0.005, 0.01)), "ratio_error": rng.choice((0.001, 0.005, 0.01)),
        "angle_error_deg": rng.choice((0.05, 0.2, 0.5)), "adc_offset": rng.choice((0, 0.001)),
        "fuse_discharge": rng.random() < 0.6,
    }


def _disturbance(rng, zone, kind, start_s):
    """One that passes. Resistances are scaled to the bank's reactance."""
    bank_ohm = zone.circuit.base_v / zone.circuit.base_a
    phase = rng.choice("ABC")
    length_s, keys = {
        "fault": (rng.uniform(0.04, 0.3), {"phases": rng.choice((phase + "G", phase + "G", "AB", "BC", "ACG", "ABCG")),
                                           "ohm": round(bank_ohm * 10 ** rng.uniform(-3, -0.5), 3)}),
        "load": (rng.uniform(0.2, 1.0), {"phases": rng.choice((phase + "G", "ABC", "AC")),
                                         "ohm": round(bank_ohm * rng.uniform(1, 8), 1)}),
        "open_pole": (rng.uniform(0.1, 1.0), {"phases": phase}),
        "bank_off": (rng.uniform(0.3, 1.0), {}),
        "vt_loss": (rng.uniform(0.2, 1.0), {"phases": rng.choice((phase, phase, "ABC"))}),
        "voltage": (rng.uniform(0.1, 1.0), {"change_pu": round(rng.uniform(-0.1, 0.03), 3)}),
        "gap": (10 ** rng.uniform(-3, -0.7), {}),
    }[kind]
    return {"kind": kind, "start_s": round(start_s, 4), "end_s": round(start_s + length_s, 4), **keys}


class _Wear:
    """A bank's failures so far: as they truly are, and as a relay that was always right counts them."""

    def __init__(self, zone, conditions):
        self.circuit, self._sight, self._conditions = zone.circuit, Sight(zone), conditions
        self._racks = {location: Rack(branch) for location, branch in self.circuit.branches.items()}
        self.damage, self.failures, self.worst_stress_pu = {}, [], 0.0
        self._before = ({}, self._farads(), {})
        self.worst_element_pu = 0.0
        self._steps = []  # of capacitance

    def _farads(self):
        farads = self.circuit.healthy_farads.copy()
        farads[: len(self._racks)] = [rack.farads() for rack in self._racks.values()]
        return farads

    def step(self, change, time_s, group=1, *, with_last=False, steady=True):
        """Apply a change, and return the time that resolving it takes. `with_last`: also as one with the last.

        `steady`: the bus does not move across it.
        """
        starts = [(dict(self.damage), self._farads(), change)]
        if with_last:
            damage, farads, last = self._before
            if 0 in (*last.values(), *change.values()):
                self.step(change, time_s, group)
                return math.inf
            starts.append((damage, farads, dict(Counter(last) + Counter(change))))
        self._before = starts[0]
        afters = {location: worsen(self.circuit.branches[location], self.damage.get(location, Damage()), count)
                  for location, count in change.items()}
        if None in afters.values():
            return math.inf
        self.damage |= afters
        for location, count in change.items():
            self.failures.append(Failure(time_s=round(time_s, 4), location=location.label, count=count or 1,
                                         kind="element" if count else "fuse", group=group))
            self._racks[location].fail(self.failures[-1])
        self.worst_stress_pu = max(self.worst_stress_pu, self.stress_pu())
        if self.circuit.bank.fusing != "internal":
            self.worst_element_pu = max(self.worst_element_pu, self.stress_pu(of_elements=True))
        noise = self._conditions["snr_db"], self._conditions["rate_hz"]
        against_others = self._sight.seconds_against_other_causes(starts[0][1], self._farads(), self._steps, steady,
                                                                  *noise)
        self._steps.append(self._farads() - starts[0][1])
        return max(against_others, *(self._sight.seconds_needed(damage, total, farads, self._farads(), *noise)
                                     for damage, farads, total in starts))

    def stress_pu(self, *, of_elements=False):
        volts = abs(self.circuit.solve(self.circuit.farads(self.damage)).branch_v) * self._conditions["voltage_pu"]
        return max(v * (branch.element_stress_per_v if of_elements else branch.unit_stress_per_v)(
                       self.damage.get(location, Damage()))
                   for v, (location, branch) in zip(volts, self.circuit.branches.items(), strict=True))


def _change(rng, wear):
    """New failures by location, and the group that they fall in."""
    locations, damaged = wear.circuit.locations, [place for place, damage in wear.damage.items() if damage.elements]
    external = wear.circuit.bank.fusing == "external"
    if damaged and rng.random() < 0.5:
        place = rng.choice(damaged)
        if external:
            return {place: rng.choice((0, 0, 1))}, 1
        elsewhere = wear.circuit.branches[place].groups > 1 and rng.random() < 0.25
        return {place: rng.choice((1, 1, 2))}, 1 + elsewhere
    if rng.random() < 0.25:
        return {place: rng.choice((1, 1, 2)) for place in rng.sample(locations, rng.choice((2, 2, 2, 3)))}, 1
    return {rng.choice(locations): rng.choice((1, 1, 1, 1, 1, 2, 2, 3, 5))}, 1


def _background(rng, end_s):
    """Drift that goes on through the whole run."""
    drifts = []
    if rng.random() < 0.4:
        drifts.append({"kind": "sun", "start_s": 0, "end_s": end_s, "phases": rng.choice("ABC"),
                       "change_pu": rng.choice((-1, 1)) * SUN_PU_PER_S * end_s})
    if rng.random() < 0.15:
        drifts.append({"kind": "frequency", "start_s": round(rng.uniform(0, end_s / 2), 2), "end_s": end_s,
                       "change_hz": round(rng.uniform(-0.15, 0.15) * end_s, 3)})
    return drifts


def _story(rng, zone, conditions):
    """A scenario, and whether the wiring can resolve each of its steps."""
    wear, disturbances, resolvable = _Wear(zone, conditions), [], True
    cycle_s, time_s = 1 / zone.bank.frequency_hz, rng.uniform(1.5, 2.0)
    flickers = rng.random() < 0.1
    # Flicker and wander are noise that the rule leaves out, so they get the longest look.
    least_s = 2 * LONGEST_LOOK_S if flickers else LONGEST_LOOK_S / 2 if conditions["gain_wander_pu"] else 0.0
    time_s += 2 * least_s
    for _ in range(rng.choice((1, 2, 2, 3, 4))):
        plot = rng.choice(("failure", "failure", "failure", "burst", "hidden", "hidden", "disturbance", "lasting",
                           "yard", "yard", "yard"))
        clear_s, needed_s = time_s, 0.0
        if plot == "lasting":
            lasting = _disturbance(rng, zone, rng.choice(("load", "voltage")), time_s)
            disturbances.append({**lasting, "end_s": None})
            clear_s += 2 * LONGEST_LOOK_S
        elif plot in ("hidden", "disturbance"):
            disturbances.append(span := _disturbance(rng, zone, rng.choice(_PASSING), time_s))
            switched_on = span["kind"] == "bank_off"
            time_s = span["end_s"] + rng.uniform(0, cycle_s) if switched_on else rng.uniform(time_s, span["end_s"])
            clear_s = span["end_s"] + 10 * cycle_s
        elif plot == "yard":
            disturbances += (spans := yard.condition(rng, zone, rng.choice(yard.PASSING), time_s))
            time_s = clear_s = max([time_s, *(d["end_s"] or time_s for d in spans)]) + LONGEST_LOOK_S + least_s
            plot = rng.choice(("failure", "yard"))
        if plot in ("failure", "burst", "hidden"):
            change, group = _change(rng, wear)
            needed_s = max(least_s, wear.step(change, time_s, group, steady=not flickers))
        if plot == "burst" and needed_s < cycle_s / 4:
            clear_s += rng.uniform(0.6, 3) * cycle_s
            needed_s = wear.step({rng.choice(zone.circuit.locations): 1}, clear_s, with_last=True)
        if needed_s > max(LONGEST_LOOK_S, least_s):
            resolvable, needed_s = False, LONGEST_LOOK_S
        time_s = clear_s + 2 * needed_s + rng.uniform(4, 25) * cycle_s
    end_s = round(time_s + 0.5 + CONFIRM_S, 2)
    if flickers:
        disturbances.append(yard.furnace(rng, zone, 0, end_s))

    # The trip is judged only where the stress is clearly on one side of its setting.
    sags = [d for d in disturbances if d["kind"] in ("voltage", "load") and d["end_s"] is None]
    slack_pu = _TRIP_MARGIN_PU + conditions["negative_sequence"] + sum(abs(d.get("change_pu", 0.03)) for d in sags)
    trip = None
    if wear.worst_stress_pu < zone.stress.trip_pu - slack_pu or not wear.failures:
        # Where a unit is all of its branch, shorts overstress its other elements and no healthy unit.
        trip = False if wear.worst_element_pu < _MOST_ELEMENT_PU else None
    elif wear.stress_pu() > zone.stress.trip_pu + slack_pu and all(f.group == 1 for f in wear.failures):
        trip = True
    keys = {"seconds": end_s, "trip": trip, "failures": wear.failures,
            "disturbances": disturbances + _background(rng, end_s)}
    return Scenario.model_validate(conditions | keys), resolvable


def _sees_an_element(zone, conditions):
    return any(_Wear(zone, conditions).step({location: 1}, 0.0) <= LONGEST_LOOK_S
               for location in zone.circuit.locations if location == zone.circuit.twin(location))


def random_run(number):
    """A few seconds with failures, disturbances or both. No draw is turned down."""
    rng = random.Random(f"run {number}")
    settings = random_bank(rng)
    conditions = _conditions(rng, settings.frequency_hz) | yard.site(rng, settings.bank())
    scenario, resolvable = _story(rng, settings.bank(), conditions)
    resolvable = resolvable and bool(scenario.failures or _sees_an_element(settings.bank(), conditions))
    return Case(settings, scenario, resolvable)


def healthy_run(number, seconds, gap_s=60, *, in_a_yard=True):
    """A healthy bank that could show one element, under sun and cloud and disturbed every `gap_s` or so.

    Without `in_a_yard` only the system disturbs it, which calls for no event at all.
    """
    rng = random.Random(f"healthy {number}")
    while True:
        settings = random_bank(rng)
        zone = settings.bank()
        if number % HEALTHY_ANY_WIRING_EVERY and len(zone.channels.analog) > HEALTHY_INPUTS:
            continue
        if not in_a_yard and zone.balance.drive and len(set(zone.balance.drive) & set(zone.measured)) < 2:
            continue  # one phase cannot show a fault on the others, so there a passing step is the right answer
        conditions = _conditions(rng, settings.frequency_hz) | (yard.site(rng, zone) if in_a_yard else {}) | {
            "wander_hz": 0.03, "voltage_wander_pu": 0.005,
            "rate_hz": HEALTHY_SAMPLES_PER_CYCLE * settings.frequency_hz}
        if _sees_an_element(zone, conditions):
            names = (*_PASSING, *yard.PASSING, "furnace") if in_a_yard else _PASSING
            disturbances = [*_weather(rng, zone, seconds), *_upsets(rng, zone, names, seconds, gap_s)]
            keys = {**conditions, "seconds": seconds, "trip": False,
                    "disturbances": [span for span in disturbances if span["start_s"] < seconds]}
            return Case(settings, Scenario.model_validate(keys))


def _weather(rng, zone, seconds):
    """Sun at the full rate on a phase or one rack, which turns to cooling now and then, over the air's own change."""
    where = rng.choice(({"phases": rng.choice("ABC")}, {"location": rng.choice(zone.circuit.locations).label}))
    air_pu = rng.uniform(-0.003, 0.003) * min(seconds / 3600, 1)
    yield {"kind": "sun", "start_s": 0, "end_s": seconds, "change_pu": air_pu}
    start_s, sign = 0.0, rng.choice((-1, 1))
    while start_s < seconds:
        length_s = rng.uniform(600, 3600)
        yield {"kind": "sun", "start_s": start_s, "end_s": start_s + length_s,
               "change_pu": sign * SUN_PU_PER_S * length_s, **where}
        start_s, sign = start_s + length_s, -sign


def _upsets(rng, zone, names, seconds, gap_s):
    """Disturbances of these kinds, one after another. A furnace runs on under the next ones."""
    time_s, furnace_off_s, swung_hz, vt_steps = 0.0, 0.0, 0.0, 0
    while (time_s := time_s + 3 + rng.expovariate(1 / gap_s)) < seconds:
        name = rng.choice(names)
        if name == "furnace":
            if time_s > furnace_off_s:
                furnace_off_s = time_s + rng.uniform(0.3, 3) * gap_s
                yield yard.furnace(rng, zone, time_s, furnace_off_s)
            continue
        if name in yard.PASSING:
            spans = yard.condition(rng, zone, name, time_s)
        else:
            spans = [_disturbance(rng, zone, name, time_s)]
            if name in ("load", "voltage", "bank_off"):
                spans[0]["end_s"] += rng.uniform(0, gap_s / 6 if name == "bank_off" else 2 * gap_s)
        if name == "swing":  # back towards nominal
            spans[0]["change_hz"] = math.copysign(spans[0]["change_hz"], -swung_hz)
            swung_hz += spans[0]["change_hz"]
        if name == "vt_element" and (vt_steps := vt_steps + 1) > 3:  # by then the VT has been replaced
            continue
        yield from spans
        time_s = max([time_s, *(span["end_s"] or time_s for span in spans)])
