"""Seeded faults that must trip, mixed with what else can be wrong at the time.

A fault is drawn from the circuit alone. One that does not trip is a miss, unless the circuit alone shows that the
working inputs cannot see it, and `caprelay check` has said so.
"""

import random
from typing import NamedTuple

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.common.samples import Block
from caprelay.relay.protection.coverage import IN_SERVICE, NO_HISTORY, fault_rows
from caprelay.relay.relay import Relay
from support.random_banks import describe_bank, random_bank
from support.simulate import simulate
from support.visibility import Inputs

MUST_TRIP_PU = 1.3
FAULT_S = 1.5
TROUBLES = ("none", "first energisation", "breaker status", "dead input", "dead input", "input without samples",
            "dead input and restart", "gap", "lost samples", "restart", "restrike")
WAIT_S = 6.0  # the slowest default that can cover a fault takes 5 s
_RESTRIKE_WAIT_S = 10.0
_FUSE_WAIT_S = 12.0  # where a shorted unit reads the same, its external fuse gets 10 s to clear it
_STEP_S = 0.25
EXCUSES = ("unseen", "tolerances", "dead tap", "two readings")


class Outcome(NamedTuple):
    verdict: str  # "tripped", "missed" or "early"; or, if `check` lists the case, one of EXCUSES
    trouble: str
    after_s: float | None
    what: str


def _farads(circuit, place, kind, size):
    if kind == "blown fuses":
        return circuit.farads({place: Damage(units=size)})
    branch, farads = circuit.branches[place], circuit.healthy_farads.copy()
    left = branch.groups - size
    farads[circuit.locations.index(place)] *= (1 + size / left * branch.parallel_units / branch.total_width if left
                                               else 1e4)
    return farads


def _stress_pu(circuit, place, kind, size):
    """The voltage on the worst healthy unit, per unit of its rating; infinite when a whole phase is bridged."""
    k, branch = circuit.locations.index(place), circuit.branches[place]
    per_v = np.array([each.unit_stress_per_v(Damage()) for each in circuit.branches.values()])
    if kind == "blown fuses":
        per_v[k] = branch.unit_stress_per_v(Damage(units=size))
    elif size == branch.groups and not (place.position or place.is_auxiliary):
        return np.inf
    else:
        per_v[k] *= branch.groups / (branch.groups - size) if size < branch.groups else 0
    return (abs(circuit.solve(_farads(circuit, place, kind, size)).branch_v) * per_v).max()


def _draw(rng, draws):
    while True:
        settings = random_bank(rng, lone_inputs=True, **draws)
        circuit = settings.bank().circuit
        place = rng.choice(circuit.locations)
        branch = circuit.branches[place]
        kind = "blown fuses" if branch.fusing != "fuseless" and rng.random() < 0.4 else "flashover"
        sizes = [size for size in range(1, branch.groups + 1 if kind == "flashover" else branch.most_units() + 1)
                 if _stress_pu(circuit, place, kind, size) > MUST_TRIP_PU]
        if sizes:
            return settings, place, kind, rng.choice(sizes)


def _simulation(rng, seed, settings, place, kind, size, trouble):
    failures, disturbances = [], []
    start_s = FAULT_S + rng.uniform(0, 0.02)
    if trouble == "first energisation":
        disturbances.append({"kind": "bank_off", "start_s": -1, "end_s": start_s})
    flashover = {"kind": "flashover", "location": place.label, "groups": size}
    if kind == "blown fuses":
        fuse = "fuse" if settings.bank().bank.fusing == "external" else "unit"
        failures = [{"time_s": start_s, "location": place.label, "kind": fuse, "count": size}]
    elif trouble == "restrike":
        on_s, off_s = rng.uniform(0.04, 0.08), rng.uniform(0.02, 0.06)
        disturbances += [flashover | {"start_s": at_s, "end_s": at_s + on_s}
                         for at_s in np.arange(start_s, FAULT_S + _RESTRIKE_WAIT_S, on_s + off_s).tolist()]
    else:
        disturbances.append(flashover | {"start_s": start_s})
    return simulate(settings, failures, *disturbances, seed=seed, seconds=FAULT_S + _FUSE_WAIT_S + 1,
                    rate_hz=rng.choice((3840, 4000, 4800)), snr_db=rng.choice((50, 64)),
                    ratio_error=rng.choice((0.005, 0.01)), angle_error_deg=0.5, tolerance=rng.choice((0.005, 0.01)),
                    offset_hz=rng.uniform(-0.5, 0.5), short_circuit_ratio=rng.choice((12, 40, 150)))


def _spoil(block, index, rate_hz, trouble, column):
    """`index` numbers the block's samples."""
    analog, status, time_s = block.analog.copy(), block.status.copy(), index / rate_hz
    if trouble.startswith("dead input"):
        analog[time_s > 0.8, column] = 0
    elif trouble == "input without samples":
        analog[time_s > 0.8, column] = np.nan
    elif trouble == "breaker status":
        status[time_s > 0.8] = 0
    elif trouble == "gap":
        analog[abs(time_s - FAULT_S - 0.03) < 0.2] = np.nan
    elif trouble == "lost samples":
        analog[(time_s > 0.8) & ((time_s < 0.802) | (index % 64 == 0))] = np.nan
    return Block(analog, status)


def _first_trip_s(settings, simulation, trouble, column, may_be_fused):
    rate_hz, run = simulation.layout.rate_hz, simulation.start()
    relay, began_s, n_step = Relay(settings, simulation.layout), 0.0, round(_STEP_S * rate_hz)
    restart_s = {"restart": FAULT_S, "dead input and restart": FAULT_S - _STEP_S}.get(trouble)
    end_s = FAULT_S + (_RESTRIKE_WAIT_S if trouble == "restrike" else WAIT_S)
    while run.time_s < end_s:
        if run.time_s == restart_s:
            state, relay = relay.checkpoint()[1], Relay(settings, simulation.layout)
            relay.restore(state, _STEP_S)
            run.advance(n_step)
            began_s = run.time_s
        index = run.n_samples + np.arange(n_step)
        for event in relay.process(_spoil(run.advance(n_step), index, rate_hz, trouble, column)):
            if event.type == "trip":
                return began_s + event.reported_s
        if run.time_s == FAULT_S + WAIT_S and may_be_fused():
            end_s = FAULT_S + _FUSE_WAIT_S
    return None


def _is_announced(zone, place, kind, size, trouble, role):
    condition = (f"with {role} lost" if "input" in trouble else
                 NO_HISTORY if trouble in ("first energisation", "breaker status") else IN_SERVICE)
    return any((case["location"], case["size"]) == (place.label, size)
               for row in fault_rows(zone, "campaign", (kind, condition)) for case in row["uncovered"])


def _excuse(inputs, farads, trouble, scenario):
    """Why these inputs cannot see the fault, or None. Tolerances hide nothing from a relay that has seen the bank
    sound, if it has an angle to measure against."""
    if inputs.is_unseen(farads):
        return "unseen"
    if inputs.reads_as_a_dead_tap(farads):
        return "dead tap"
    if (trouble == "first energisation" or not inputs.has_an_angle()) and inputs.tolerances_needed(
            farads, scenario.ratio_error, scenario.tolerance) <= 1:
        return "tolerances"
    return "two readings" if inputs.has_two_readings(farads) else None


def run(seed, **draws):
    """`draws` go to `random_bank`."""
    rng = random.Random(seed)
    settings, place, kind, size = _draw(rng, draws)
    zone, trouble = settings.bank(), rng.choice(TROUBLES)
    if (trouble == "restrike" and kind != "flashover") or (trouble == "breaker status" and not zone.channels.breaker):
        trouble = "none"
    role = rng.choice(list(zone.channels.analog))
    simulation = _simulation(rng, seed, settings, place, kind, size, trouble)
    column = [channel.id for channel in simulation.layout.analog].index(zone.channels.analog[role].id)
    inputs = Inputs(zone.circuit, [each for each in zone.channels.analog if each != role or "input" not in trouble])
    farads = _farads(zone.circuit, place, kind, size)
    trip_s = _first_trip_s(settings, simulation, trouble, column,
                           lambda: not inputs.is_unseen(farads) and inputs.reads_as_a_shorted_unit(farads))
    if trip_s is not None:
        verdict = "tripped" if trip_s > FAULT_S else "early"
    elif not ((verdict := _excuse(inputs, farads, trouble, simulation.scenario))
              and _is_announced(zone, place, kind, size, trouble, role)):
        verdict = "missed"
    what = (f"{describe_bank(zone)}: {kind} {size} of {zone.circuit.branches[place].groups} groups in {place.label}, "
            f"{_stress_pu(zone.circuit, place, kind, size):.2f} pu" + f", {role}" * ("input" in trouble))
    return Outcome(verdict, trouble, trip_s and trip_s - FAULT_S, what)
