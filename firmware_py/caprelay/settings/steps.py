"""Banks that are switched in steps behind one set of phase CTs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

from caprelay.bank.roles import ALL_TAPS, BUS_VOLTAGES, LINE_VOLTAGES, ON_THE_BUS, PHASE_CURRENTS
from caprelay.bank.signals import Signals
from caprelay.common.errors import InputError
from caprelay.common.tables import validate
from caprelay.settings.bank_channels import OtherStep
from caprelay.settings.bank_zone import BankZone

_LEAST_STEP_PU = 0.1  # of this bank. Less is left over from rounding the sizes of steps that are simulated


def _ids(zone: BankZone) -> dict[str, str]:
    """The channels that depend on the bank, by role."""
    return {role: wire.id.casefold() for role, wire in zone.channels.named.items() if role not in ON_THE_BUS}


def _common_roles(zone: BankZone, other: BankZone) -> list[str]:
    theirs = _ids(other).values()
    return [role for role, name in _ids(zone).items() if name in theirs]


def _is_one_bank(zone: BankZone, other: BankZone) -> bool:
    """Whether two zones with an input in common are one bank, watched with different settings."""
    ours, theirs, common = _ids(zone), _ids(other), _common_roles(zone, other)
    breakers = {breaker and breaker.id.casefold() for breaker in (zone.channels.breaker, other.channels.breaker)}
    is_alike = zone.unit == other.unit and {**dict(zone.bank), "name": ""} == {**dict(other.bank), "name": ""}
    if len(breakers) > 1 and not (None in breakers and is_alike):
        return False
    return (not set(common) <= set(PHASE_CURRENTS) or len(common) == min(len(ours), len(theirs))
            or (is_alike and all(theirs.get(role, name) == name for role, name in ours.items())))


def _are_steps(zone: BankZone, other: BankZone) -> bool:
    return bool(_common_roles(zone, other)) and not _is_one_bank(zone, other)


def _as_step(zone: BankZone, banks: Sequence[BankZone], origin: str) -> BankZone:
    if zone.channels.other_steps:
        return zone
    others = [other for other in banks if other is not zone and _are_steps(zone, other)]
    steps = [OtherStep(mvar=other.mvar, breaker=other.channels.breaker) for k, other in enumerate(others)
             if not any(_is_one_bank(other, earlier) for earlier in others[:k])]
    tables = {name: getattr(zone, name) for name in zone.model_fields_set}
    return validate(BankZone, tables | {"channels": zone.channels.model_copy(update={"other_steps": steps})}, origin)


def _lost_functions(zone: BankZone, step: BankZone) -> Iterator[str]:
    """Those of the zone that its share of the CTs' current cannot serve."""
    wired, protection = set(step.measured), zone.protection
    for name, table in protection.unbalance_elements().items():
        alone, shared = (Signals(each.circuit, each.measured).for_function(name, against_bus=table.is_against_bus)
                         for each in (zone, step))
        if len(shared) < len(alone):
            yield name
    if wired >= set(PHASE_CURRENTS):
        return
    has_vts = wired >= set(BUS_VOLTAGES) or (zone.bank.floats and wired >= set(LINE_VOLTAGES))
    has_taps, has_breaker = not wired.isdisjoint(ALL_TAPS), zone.channels.breaker is not None
    is_lost = {
        "50G": protection.ground_instantaneous and "ig" not in wired,
        "51G": protection.ground_timed and "ig" not in wired,
        "59C": any(table.source == "current" or zone.bank.reactor_mh or not has_vts
                   for table in protection.capacitor_overvoltage),
        "50BF": protection.breaker_failure and not has_breaker,
        "close_inhibit": protection.close_inhibit and not (has_breaker or has_taps),
    }
    yield from filter(is_lost.get, is_lost)


def _obstacles(group: Sequence[BankZone], origin: str) -> Iterator[str]:
    """Why these zones cannot each be given a share of their CTs' current, and the remedy."""
    for zone, other in combinations(group, 2):
        if not _are_steps(zone, other):
            continue
        if own := [role for role in _common_roles(zone, other) if role not in PHASE_CURRENTS]:
            yield (f"{zone.name!r} and {other.name!r} share {own[0]}, which cannot say which of them has failed. Steps "
                   f"may share VTs on the bus and phase CTs. Wire each its own {own[0]}.")
        elif any(_ids(zone).get(role) != _ids(other).get(role) for role in PHASE_CURRENTS):
            yield (f"{zone.name!r} and {other.name!r} share only some of their phase CTs. Give both the same ia, ib "
                   "and ic, or each its own.")
    for zone in group:
        try:
            step = _as_step(zone, group, origin)
        except InputError as error:
            yield str(error).removeprefix(f"{origin}: ")
            continue
        for name in _lost_functions(zone, step):
            yield f"[protection.{name}] of {zone.name!r} needs phase CTs of its own. Wire them, or remove the table."


def _groups(banks: Sequence[BankZone]) -> list[list[BankZone]]:
    """The zones that are joined by inputs which steps share."""
    groups: list[list[BankZone]] = []
    for zone in banks:
        joined = [group for group in groups if any(_are_steps(zone, other) for other in group)]
        groups = [group for group in groups if group not in joined]
        groups.append([*(other for group in joined for other in group), zone])
    return [group for group in groups if len(group) > 1]


def link_steps(banks: Sequence[BankZone], origin: str) -> tuple[tuple[BankZone, ...], list[str]]:
    """The same banks, each with the `other_steps` that name its phase CTs too, unless it lists them itself.

    Also a warning for each group that cannot run as steps. Stored files have such groups, so they are not refused.
    """
    steps, warnings = dict[int, BankZone](), []
    for group in _groups(banks):
        if obstacle := next(_obstacles(group, origin), None):
            warnings.append(f"{obstacle} Until then each of {', '.join(zone.name for zone in group)} takes the shared "
                            "inputs for its own, and may alarm or trip for another's current.")
        else:
            steps |= {id(zone): _as_step(zone, group, origin) for zone in group}
    return tuple(steps.get(id(zone), zone) for zone in banks), warnings


def unwatched_mvar(zone: BankZone, banks: Sequence[BankZone]) -> float:
    """Of the steps behind a zone's CTs that are always in, but are not among `banks`.

    Only the first of the banks behind those CTs is given it, so that a sum over the banks has it once.
    """
    ids = {wire.id.casefold() for wire in zone.channels.shared.values()}
    sharing = [other for other in banks if ids & {wire.id.casefold() for wire in other.channels.shared.values()}]
    if not sharing or sharing[0] is not zone:
        return 0.0
    mvar = (sum(step.mvar for step in zone.channels.other_steps if not step.breaker)
            - sum(other.mvar for other in sharing[1:] if not other.channels.breaker))
    return mvar if mvar >= _LEAST_STEP_PU * zone.mvar else 0.0
