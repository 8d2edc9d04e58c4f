"""Puts into words what a bank's wiring cannot locate."""

from __future__ import annotations

from caprelay.bank import roles
from caprelay.bank.balance import derive_balance
from caprelay.bank.resolution import lookalike_groups, mirrored_pairs, simultaneous_lookalikes
from caprelay.bank.signals import Signals
from caprelay.relay.events import listed
from caprelay.relay.protection.step_counting import counted_equations
from caprelay.relay.protection.unbalance_plan import Planner
from caprelay.settings.bank_zone import BankZone

_EXAMPLES = 2


def _additions(zone: BankZone) -> list[tuple[str, ...]]:
    """The sets of inputs that the bank has and the file does not wire."""
    spare = [role for role in roles.usual_roles(zone.bank)
             if role in zone.circuit.roles and role not in (*zone.measured, *zone.channels.shared)]
    sets = [missing for members in roles.THREE_PHASE_SETS if (missing := tuple(r for r in members if r in spare))]
    return [(role,) for role in spare if not any(role in members for members in sets)] + sets


def _advice(zone: BankZone) -> str:
    """The single additions that would let the wiring see more."""
    def score(wired: list[str]) -> tuple[int, int, int]:
        balance = derive_balance(zone.circuit, wired)
        visible = balance.visible()
        apart = {group for group, seen in zip(lookalike_groups(balance), visible, strict=True) if seen}
        return sum(visible), len(apart), -len(simultaneous_lookalikes(balance))

    wired = list(zone.channels.analog)
    scores = {members: score([*wired, *members]) for members in _additions(zone)}
    best = max(scores.values(), default=(0, 0, 0))
    if best <= score(wired):
        return ""
    return f"It would see more with {' or '.join(', '.join(m) for m, s in scores.items() if s == best)} wired too."


def _at_one_instant(zone: BankZone) -> list[str]:
    labels = [place.label for place in zone.circuit.locations]
    found = simultaneous_lookalikes(zone.balance)
    groups = lookalike_groups(zone.balance)
    found = [(members, other) for members, other in found if all(groups[k][0] == k for k in members)]
    named = [(listed([labels[k] for k in members]), other) for members, other in found]
    hidden = [f"in {places} together" for places, other in named if other is None]
    mistaken = [f"{places} together read as {labels[other]}" for places, other in named if other is not None]
    return [
        f"{opening} {joint.join(cases[:_EXAMPLES])}{', and the like' if len(cases) > _EXAMPLES else ''}."
        for opening, joint, cases in (
            ("Equal failures at the same instant cancel, and go unseen, if they are", ", or ", hidden),
            ("Two failures at the same instant can read as one elsewhere:", "; ", mistaken)) if cases
    ]


def _without_location(zone: BankZone) -> list[str]:
    """What protects the bank all the same."""
    planner, limits = Planner(zone, zone.name), []
    if counted_equations(zone):
        limits.append("Steps of the unbalance are counted without a place, and the first raises an alarm. Any one "
                      "bus voltage or phase current would place them.")
    for plan in planner.default_elements():
        equation, sectors = plan.comparators[0].equation, plan.comparators[0].sectors
        base, unit = zone.circuit.base(equation.role), "A" if roles.is_current(equation.role) else "V"
        alarm, trip = (f"{base * max(levels):.4g} {unit}" for levels in zip(*(s[2:] for s in sectors), strict=True))
        limits.append(f"{plan.name} is on by default, on the size of {equation.role}: it alarms at {alarm} after "
                      f"{plan.table.alarm_s:g} s and trips at {trip} after {plan.slow_s:g} s.")
        if equation.follows_system:
            limits.append(f"{equation.role} follows the system's zero sequence, so single failures are not counted, "
                          "and a ground fault that stands on an ungrounded system trips the bank.")
    return limits


def _on_trust(zone: BankZone) -> list[str]:
    """What the relay has to assume, because it is not wired."""
    assumed = [zone.derivations[role] for role in zone.balance.drive if role not in zone.measured]
    if not assumed:
        return []
    if zone.channels.other_steps:
        return ["Its reference is its share of the current of all steps, which follows their breakers' status. A wrong "
                "status makes its current read wrong, so the stress trip takes the bus to be within 5 % of nominal."]
    return [f"The phases that are not wired are made from {' and '.join(assumed[0].weights)}, as on a balanced bus. "
            "The voltage on their units is wrong by as much as the bus is unbalanced."]


def _mirrored(zone: BankZone) -> list[str]:
    labels = [place.label for place in zone.circuit.locations]
    return [f"A failure at {labels[second]} looks like the recovery of {labels[first]}. Within ten minutes of each "
            "other they come with both readings, and cannot trip."
            for first, second in mirrored_pairs(zone.balance)[:1]]


def wiring_warnings(zone: BankZone) -> list[str]:
    """For a file that is valid, but that leaves the bank unprotected or the relay misled."""
    warnings = []
    if not any(zone.balance.visible()) and not Planner(zone, zone.name).elements():
        by_currents = Signals(zone.circuit, zone.measured).equations("3I2")
        warnings.append(" ".join(filter(None, (
            f"In {zone.name}, nothing alarms or trips as elements fail.", _advice(zone),
            "With these CTs alone, set [protection.50Q]." if by_currents else ""))))
    if zone.channels.other_steps and zone.channels.breaker is None:
        warnings.append(f"{zone.name} shares its CTs and has no breaker status, so it is taken to be always in. If it "
                        "is ever switched, wire its breaker, or the steps will give false alarms.")
    return warnings


def wiring_limits(zone: BankZone) -> list[str]:
    """One sentence for each limit, and last what would lift them."""
    balance, wired = zone.balance, zone.channels.analog
    labels, visible = [place.label for place in zone.circuit.locations], balance.visible()
    limits = []
    if not any(visible):
        limits.append("These inputs give no balance equation, so no failure can be located.")
        limits += _without_location(zone)
    elif not all(visible):
        unseen = [label for label, seen in zip(labels, visible, strict=True) if not seen]
        limits.append(f"Failures cannot be seen at {', '.join(unseen)}.")
    alike = [" or ".join(labels[k] for k in group) for group in dict.fromkeys(lookalike_groups(balance))
             if len(group) > 1 and visible[group[0]]]
    if alike:
        limits.append(f"These look the same, and come as an unexplained step with both: {'; '.join(alike)}.")
    limits += _at_one_instant(zone)
    limits += _mirrored(zone)
    limits += _on_trust(zone) if any(visible) else []
    if limits and (advice := _advice(zone)):
        limits.append(advice)
    shows_current = {*roles.PHASE_CURRENTS, *roles.ALL_TAPS} & set(zone.inputs)
    if any(visible) and zone.channels.breaker is None and not shows_current:
        limits.append("Nothing says whether the bank is switched in, so a step that comes with a change of bus "
                      "voltage is left unexplained. Wire the breaker's status.")
    unchecked = [name for name in map(balance.name, range(len(balance.equations))) if name in wired]
    if unchecked:
        named = ", ".join(f"{role} ({zone.channels.analog[role].id})" for role in unchecked)
        limits.append(f"A healthy bank gives no signal on {named}, so the relay cannot check the "
                      "polarity or ratio there. Prove both at commissioning: a reversed input names the wrong place.")
    return limits
