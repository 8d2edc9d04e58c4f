"""Seeded faults that must trip, mixed with what else can be wrong at the time.

A fault is drawn from the circuit alone. The relay's own list of what it cannot see is consulted only
afterwards, to tell a miss that `caprelay check` announced from one that it did not. The circuit alone then says
whether the working inputs could have told an announced fault from the system's unbalance.
"""

import random
from typing import NamedTuple

import numpy as np

from caprelay.bank.branch import Damage
from caprelay.bank.roles import BUS_VOLTAGES
from caprelay.common.samples import Block
from caprelay.relay.protection.coverage import IN_SERVICE, NO_HISTORY, coverage
from caprelay.relay.relay import Relay
from support.random_banks import describe_bank, random_bank
from support.simulate import simulate

MUST_TRIP_PU = 1.3
FAULT_S = 1.5
TROUBLES = ("none", "first energisation", "breaker status", "dead input", "dead input", "input without samples",
            "dead input and restart", "gap", "lost samples", "restart", "restrike")
WAIT_S = 6.0  # the slowest default that can cover a fault takes 5 s
_RESTRIKE_WAIT_S = 10.0
_STEP_S = 0.25
UNSEEN_PU = 0.001


class Outcome(NamedTuple):
    verdict: str  # "tripped", "missed" or "early"; or, if `check` lists the case, "unseen" or "announced"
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


def _is_unseen(circuit, farads, roles):
    """Whether these inputs read as those of a healthy bank on some other bus."""
    def inputs(solution):
        return np.array([solution.signals[role] / circuit.base(role) for role in roles], complex)

    buses = circuit.base_v * np.eye(len(BUS_VOLTAGES), dtype=complex)
    healthy = np.array([inputs(circuit.solve(bus_v=bus_v)) for bus_v in buses]).T
    faulted = inputs(circuit.solve(farads))
    return not roles or np.linalg.norm(faulted - healthy @ np.linalg.lstsq(healthy, faulted, rcond=1e-9)[0]) < UNSEEN_PU


def _stress_pu(circuit, place, kind, size):
    """The voltage on the worst healthy unit, per unit of its rating; infinite when a whole phase is bridged."""
    k, branch = circuit.locations.index(place), circuit.branches[place]
    per_v = np.array([each.unit_stress_per_v(Damage()) for each in circuit.branches.values()])
    if kind == "blown fuses":
        per_v[k] = branch.unit_stress_per_v(Damage(units=size))
    elif size == branch.groups and not place.position:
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
    return simulate(settings, failures, *disturbances, seed=seed, seconds=FAULT_S + _RESTRIKE_WAIT_S + 1,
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


def _first_trip_s(settings, simulation, trouble, column):
    rate_hz, run = simulation.layout.rate_hz, simulation.start()
    relay, began_s, n_step = Relay(settings, simulation.layout), 0.0, round(_STEP_S * rate_hz)
    restart_s = {"restart": FAULT_S, "dead input and restart": FAULT_S - _STEP_S}.get(trouble)
    while run.time_s < FAULT_S + (_RESTRIKE_WAIT_S if trouble == "restrike" else WAIT_S):
        if run.time_s == restart_s:
            state, relay = relay.checkpoint()[1], Relay(settings, simulation.layout)
            relay.restore(state, _STEP_S)
            run.advance(n_step)
            began_s = run.time_s
        index = run.n_samples + np.arange(n_step)
        for event in relay.process(_spoil(run.advance(n_step), index, rate_hz, trouble, column)):
            if event.type == "trip":
                return began_s + event.reported_s
    return None


def _is_announced(zone, place, kind, size, trouble, role):
    condition = (f"with {role} lost" if "input" in trouble else
                 NO_HISTORY if trouble in ("first energisation", "breaker status") else IN_SERVICE)
    return any((case["location"], case["size"]) == (place.label, size) for row in coverage(zone, "campaign")
               if (row["fault"], row["condition"]) == (kind, condition) for case in row["uncovered"])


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
    trip_s = _first_trip_s(settings, simulation, trouble, column)
    if trip_s is not None:
        verdict = "tripped" if trip_s > FAULT_S else "early"
    elif _is_announced(zone, place, kind, size, trouble, role):
        working = [each for each in zone.channels.analog if each != role or "input" not in trouble]
        unseen = _is_unseen(zone.circuit, _farads(zone.circuit, place, kind, size), working)
        verdict = "unseen" if unseen else "announced"
    else:
        verdict = "missed"
    what = (f"{describe_bank(zone)}: {kind} {size} of {zone.circuit.branches[place].groups} groups in {place.label}, "
            f"{_stress_pu(zone.circuit, place, kind, size):.2f} pu" + f", {role}" * ("input" in trouble))
    return Outcome(verdict, trouble, trip_s and trip_s - FAULT_S, what)
