"""Banks that are switched in steps behind one set of phase CTs."""

from __future__ import annotations

from collections.abc import Sequence

from caprelay.bank.roles import ON_THE_BUS, PHASE_CURRENTS
from caprelay.common.errors import InputError
from caprelay.common.tables import validate
from caprelay.settings.bank_channels import OtherStep
from caprelay.settings.bank_zone import BankZone


def _ids(zone: BankZone) -> dict[str, str]:
    """The channels that depend on the bank, by role."""
    return {role: wire.id.casefold() for role, wire in zone.channels.named.items() if role not in ON_THE_BUS}


def _may_be_one_bank(zone: BankZone, other: BankZone) -> bool:
    """They have one breaker, or one nameplate and at most one status between them."""
    breakers = zone.channels.breaker, other.channels.breaker
    ids = {breaker and breaker.id.casefold() for breaker in breakers}
    is_alike = zone.unit == other.unit and {**dict(zone.bank), "name": ""} == {**dict(other.bank), "name": ""}
    return len(ids) == 1 or (None in ids and is_alike)


def _are_steps(zone: BankZone, other: BankZone, origin: str) -> bool:
    ours, theirs = _ids(zone), _ids(other)
    common = [role for role, name in ours.items() if name in theirs.values()]
    own = [role for role in common if role not in PHASE_CURRENTS]
    # Two zones may also be one bank, watched with different settings.
    if not common or (_may_be_one_bank(zone, other) and (own or len(common) == min(len(ours), len(theirs)))):
        return False
    if own:
        raise InputError(f"{origin}: the steps {zone.name!r} and {other.name!r} share {own[0]}, which cannot say which "
                         "of them has failed. Steps may share VTs on the bus and phase CTs. Wire each its own "
                         f"{own[0]}.")
    if any(ours.get(role) != theirs.get(role) for role in PHASE_CURRENTS):
        raise InputError(f"{origin}: the steps {zone.name!r} and {other.name!r} share only some of their phase CTs. "
                         "Give both the same ia, ib and ic, or each its own.")
    return True


def link_steps(banks: Sequence[BankZone], origin: str) -> tuple[BankZone, ...]:
    """The same banks, each with the `other_steps` that name its phase CTs too, unless it lists them itself."""
    linked = []
    for zone in banks:
        others = [OtherStep(mvar=other.mvar, breaker=other.channels.breaker)
                  for other in banks if other is not zone and _are_steps(zone, other, origin)]
        if others and not zone.channels.other_steps:
            tables = {name: getattr(zone, name) for name in zone.model_fields_set}
            channels = zone.channels.model_copy(update={"other_steps": others})
            linked.append(validate(BankZone, tables | {"channels": channels}, origin))
        else:
            linked.append(zone)
    return tuple(linked)
