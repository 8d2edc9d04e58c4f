"""The relay that a plan meets on the virtual rig, and the names that its tests may use."""

from __future__ import annotations

from dataclasses import replace

from caprelay.bank.locations import find_location
from caprelay.bench.plan.tables import Case, PlanTables
from caprelay.bench.responses import PICKUP
from caprelay.bench.rig_file import Rig, RigTables
from caprelay.bench.stand_in.functions import function_relay
from caprelay.bench.stand_in.relay import StandIn
from caprelay.bench.watch import fold
from caprelay.common.errors import InputError
from caprelay.relay.events import FOLLOW_UP_TYPES, LOCATED_TYPES
from caprelay.settings.file import Settings
from caprelay.settings.outputs import contact_name

_REHEARSED_KEYS = {"update_hz", "full_scale_v", "filter_hz", "late_us", "max_late_fraction", "outputs"}


def rehearsal_rig(rig: Rig) -> Rig:
    """A real rig's outputs and scales, with models in place of its converters."""
    if rig.is_virtual:
        return rig
    tables = RigTables.model_validate({"virtual": {}})
    return replace(rig, tables=tables.model_copy(update={key: getattr(rig.tables, key) for key in _REHEARSED_KEYS}),
                   calibration=None)


def sensed_contacts(rig: Rig, settings: Settings) -> tuple[str, ...]:
    return StandIn(settings, {}).contact_names if rig.has_own_relay else rig.contact_names


def shown_pickups(tables: PlanTables, case: Case) -> frozenset[str]:
    """Those that a test names, and those of the functions that its ramp waits for."""
    named = {watch.element for watch in case.watches if watch.element and fold(watch.element).endswith(f"-{PICKUP}")}
    if not (case.ramp and case.is_secondary):
        return frozenset(named)
    followed = [function for name, mapped in tables.stand_in.contacts.items() for function in mapped.follows
                if contact_name(name) == contact_name(case.ramp.contact or "")]
    return frozenset(named | {f"{function} {PICKUP}" for function in (*followed, case.ramp.element) if function})


def make_stand_in(tables: PlanTables, case: Case, settings: Settings | None, rig: Rig) -> StandIn:
    """The plan's own functions if it has any, and otherwise caprelay with the bank file."""
    pickups = shown_pickups(tables, case)
    if functions := tables.stand_in.functions:
        frequency_hz = tables.frequency_hz or (settings and settings.frequency_hz)
        if not frequency_hz:
            raise InputError("the stand-in needs frequency_hz, such as 50 or 60. Add it at the top of the plan.")
        ratios = {name: entry.ratio for name, entry in rig.tables.outputs.items()}
        settings, add = function_relay(functions, frequency_hz, ratios)
        return StandIn(settings, tables.stand_in.contacts, [add], pickups)
    if not settings:
        raise InputError("has no relay to play into on the virtual rig. Describe one under [stand_in.functions], "
                         'add bank = "FILE" for caprelay itself, or give --rig.')
    return StandIn(settings, tables.stand_in.contacts, pickups=pickups)


def check_names(case: Case, settings: Settings | None, stand_in: StandIn | None, wired_rig: Rig) -> None:
    """A misspelt name would make `never` pass whatever the relay did. A rehearsal checks the real rig's too."""
    for watch in case.watches:
        contact = watch.contact and contact_name(watch.contact)
        if contact and not wired_rig.has_own_relay and contact not in (known := wired_rig.contact_names):
            raise InputError(f"{wired_rig.origin} senses no contact {watch.contact!r}. "
                             f"Name one of: {', '.join(known) or 'none'}.")
        if not stand_in:
            continue
        if contact and contact not in stand_in.contact_names:
            raise InputError(f"the virtual rig senses no contact {watch.contact!r}. Say what it follows under "
                             f"[stand_in.contacts], or name one of: {', '.join(stand_in.contact_names) or 'none'}.")
        for kind, name, names in (("element", watch.element, stand_in.element_names),
                                  ("zone", watch.zone, list(stand_in.zones))):
            if name and fold(name) not in map(fold, names):
                raise InputError(f"the relay has no {kind} {name!r}. Name one of: {', '.join(names)}.")
    pickups = {fold(name) for name in (stand_in.element_names if stand_in else ()) if name.endswith(f" {PICKUP}")}
    for expected in case.expect:
        if fold(expected.element) in pickups and expected.event not in (PICKUP, "cleared"):
            raise InputError(f'{expected.element} makes no {expected.event}. Use event = "pickup" or "cleared".')
        if settings and expected.location and expected.event in (*LOCATED_TYPES, *FOLLOW_UP_TYPES):
            places = dict.fromkeys(place for bank in settings.banks for place in bank.circuit.locations)
            find_location(expected.location, list(places))
