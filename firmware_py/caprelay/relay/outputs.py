"""Routes flags to named contacts."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.core.changes import Changes
from caprelay.protection.outputs import Outputs, TripSent
from caprelay.relay.builder import Builder, Flag
from caprelay.relay.events import Finding
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings
from caprelay.settings.outputs import MAX_CONTACTS, Contact, contact_name

TRIP_SENT = "trip sent"  # the signal of a zone that starts its 50BF
RESET_KNOWN = ("", "reset input known")  # for a reset input that comes by message
FLAGS_CHANGED = ("", "flags changed")  # at this tick, or a contact's block has
_KINDS = {"any alarm": "alarm", "any trip": "trip"}


class _Route(NamedTuple):
    flags: list[Flag]
    latch: bool = False


def _zone_routes(flags: Sequence[Flag]) -> dict[str, _Route]:
    routes = {"trip": _Route([flag for flag in flags if flag.kind == "trip"], latch=True)}
    for name, element in (("breaker_failure", "50BF"), ("close_inhibit", "close_inhibit")):
        if own := [flag for flag in flags if flag.name == element]:
            routes[name] = _Route(own, latch=own[0].kind == "trip")
    return routes


def zone_suffixes(settings: Settings) -> dict[str, str]:
    """What ends the names of each zone's own contacts: its name in plain letters, or else its number."""
    slugs = {zone.name: "_".join(re.findall("[a-z0-9]+", zone.name.lower()))[:31] for zone in settings.zones}
    taken = [*slugs.values(), *(f"zone_{number + 1}" for number in range(len(slugs)))]
    return {name: slug if slug and taken.count(slug) == 1 else f"zone_{number}"
            for number, (name, slug) in enumerate(slugs.items(), 1)}


def _standard_routes(builder: Builder) -> dict[str, _Route]:
    """The contacts that need no table. Lamps are shared by all banks."""
    outputs, zones = builder.settings.tables.outputs, builder.settings.zones
    alarms = [flag for flag in builder.flags if flag.kind == "alarm"]
    routes = {"alarm": _Route([*alarms, builder.service_flag]), **_zone_routes(builder.flags)}
    for flag in builder.flags:
        if outputs.lamps and flag.name.startswith("failed ") and "phase" in flag.fields:
            name = "_".join(filter(None, ("lamp", flag.fields["phase"].lower(), flag.fields.get("section"))))
            routes.setdefault(name, _Route([])).flags.append(flag)
    by_zone: dict[str, _Route] = {}
    for zone, suffix in zone_suffixes(builder.settings).items():
        own = _zone_routes([flag for flag in builder.flags if flag.zone == zone])
        by_zone |= {f"{name}_{suffix}": route for name, route in own.items()}
    fits = len({*routes, *by_zone, *outputs.contacts}) <= MAX_CONTACTS
    return routes | by_zone if len(zones) > 1 and fits else routes


@lru_cache(maxsize=1024)  # each contact looks through every flag
def _fold(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").replace("-", " ").split())


def _matches(pattern: str, name: str) -> bool:
    """A `*` stands for any text."""
    first, *rest = pattern.split("*")
    if not rest or not name.startswith(first):
        return name == pattern
    position = len(first)
    for part in rest[:-1]:
        position = name.find(part, position) + len(part) if part in name[position:] else len(name) + 1
    return position <= len(name) and name[position:].endswith(rest[-1])


def select_flags(patterns: Sequence[str], flags: Sequence[Flag], place: str) -> list[Flag]:
    """The flags that have one of these names, or belong to an element that has."""
    elements = [flag.fields.get("element", flag.name) for flag in flags]
    names = [(_fold(flag.name), _fold(element)) for flag, element in zip(flags, elements, strict=True)]
    chosen: set[int] = set()
    for given in patterns:
        pattern = _fold(given)
        found = {k for k, flag in enumerate(flags)
                 if flag.kind == _KINDS.get(pattern) or any(_matches(pattern, name) for name in names[k])}
        if not found and pattern not in _KINDS:
            known = list(dict.fromkeys([*_KINDS, *elements]))
            close = difflib.get_close_matches(given, known, 1, 0.75)
            remedy = f"Did you mean {close[0]!r}?" if close else f"The flags are: {', '.join(known)}."
            raise InputError(f"{place} {given!r} is not a flag of this relay; its function may be off. {remedy}")
        chosen |= found
    return [flags[k] for k in sorted(chosen)]


def _route(builder: Builder, name: str, contact: Contact, standard: dict[str, _Route]) -> _Route:
    place = f"{builder.settings.origin}: [outputs.contacts.{name}]"
    zones = {zone.casefold(): zone for zone in (*(z.name for z in builder.settings.zones),
                                                *(flag.zone for flag in builder.flags))}
    wanted = list(zones) if contact.zones is None else [zone.casefold() for zone in contact.zones]
    for zone in wanted:
        if zone not in zones:
            raise InputError(f"{place} zones: there is no zone {zone!r}. Use one of: {', '.join(zones.values())}.")
    if contact.flags is None and name not in standard:
        raise InputError(f"{place} flags is missing. Add it, or name a standard contact: {', '.join(standard)}.")
    usual = standard.get(name, _Route([]))
    candidates = [flag for flag in builder.flags if flag.zone.casefold() in wanted]
    if contact.zones is None:
        candidates.append(builder.service_flag)
    flags = usual.flags if contact.flags is None else select_flags(contact.flags, candidates, f"{place} flags:")
    excluded = select_flags(contact.exclude, candidates, f"{place} exclude:")
    kept = {flag.slot for flag in candidates} - {flag.slot for flag in excluded}
    return _Route([flag for flag in flags if flag.slot in kept],
                  usual.latch if contact.latch is None else contact.latch)


def _breaker_contacts(settings: Settings, zone: BankZone, names: Sequence[str]) -> list[str]:
    """The contacts that trip a bank's breaker: of `trip` and the bank's own, those that are wired or else set."""
    table, board = zone.protection.breaker_failure, settings.tables.board
    if table and table.contacts is not None:
        chosen = [contact_name(name) for name in table.contacts]
        if unknown := [name for name in chosen if name not in names]:
            raise InputError(f"{settings.origin}: [protection.50BF] contacts: there is no contact {unknown[0]!r}. "
                             f"Use one of: {', '.join(names)}.")
        return chosen
    usual = [name for name in ("trip", f"trip_{zone_suffixes(settings)[zone.name]}") if name in names]
    return ([name for name in usual if board and name in board.contacts]
            or [name for name in usual if name in settings.tables.outputs.contacts] or usual)


def _start_breaker_failure(builder: Builder, zone: BankZone, sent: dict[str, tuple[_Route, int]]) -> None:
    """Only a trip that goes out may start it: the breaker cannot fail to obey one that was blocked or excluded."""
    others = {each.name for each in builder.settings.zones} - {zone.name}
    paths = [(flag.slot, sent[name][1]) for name in _breaker_contacts(builder.settings, zone, list(sent))
             for flag in sent[name][0].flags if flag.zone not in others and flag.name != "50BF"]
    builder.add(TripSent(builder.context, paths, builder.signals[zone.name, TRIP_SENT].slot,
                         builder.signals[FLAGS_CHANGED].slot))


def _add_contacts(builder: Builder, contacts: Sequence[tuple[int, int, int, int]], slots: Sequence[int]) -> None:
    wire, changed = builder.settings.tables.outputs.reset, builder.signal(*FLAGS_CHANGED)
    blocks = [block for _, _, block, _ in contacts if block >= 0]
    announced = [flag.slot for flag in builder.flags if flag.kind != "state"]
    builder.add(Changes(builder.context, [*announced, *slots, *blocks], changed))
    if wire is None:
        builder.add(Outputs(builder.context, contacts, slots, -1, -1, changed))
        return
    reset, by = builder.status(wire), f"input {wire.id}"
    known = builder.signal(*RESET_KNOWN) if wire in builder.external else -1
    fields = {"by": by, "note": "", "message": f"asked for by {by}. A latch whose cause remains stays."}
    builder.add(Outputs(builder.context, contacts, slots, reset, known, changed),
                decode=lambda code, values: [Finding("reset", builder.settings.name, fields)])


def _show_latches(builder: Builder, routes: dict[str, _Route]) -> None:
    """For each zone, the latched contacts that a reset would not release, and its flags that hold them."""
    def read(zone: str, signals: Floats) -> dict[str, list[str]]:
        held = {name: [flag.name for flag in route.flags if flag.zone == zone and signals[flag.slot]]
                for name, route in routes.items() if signals[builder.signals["", f"latch {name}"].slot]}
        return {name: flags for name, flags in held.items() if flags}

    for zone in {flag.zone for route in routes.values() for flag in route.flags} - {""}:
        builder.view(zone, "keeps_latched", partial(read, zone))


def add_outputs(builder: Builder) -> list[str]:
    """Returns the names of the contacts, in the order of their bits."""
    outputs, standard = builder.settings.tables.outputs, _standard_routes(builder)
    names = list(dict.fromkeys([*standard, *outputs.contacts]))
    if len(names) > MAX_CONTACTS:
        raise InputError(f"{builder.settings.origin}: [outputs] makes {len(names)} contacts with the standard "
                         f"ones, and the limit is {MAX_CONTACTS}. Remove some, or set lamps = false.")
    contacts, slots, sent = [], [], {}
    for name in names:
        contact = outputs.contacts.get(name) or Contact.model_validate({})
        route = _route(builder, name, contact, standard)
        min_time_s = contact.min_time_s
        if min_time_s is None:
            min_time_s = outputs.min_trip_s if any(flag.kind == "trip" for flag in route.flags) else 0.0
        block = builder.status(contact.block) if contact.block else -1
        sent[name] = route, block
        contacts.append((
            len(route.flags),
            builder.signal("", f"latch {name}", keep=True) if route.latch else -1,
            block,
            math.ceil(min_time_s / builder.context.measurement.tick_s),
        ))
        slots += [flag.slot for flag in route.flags]
    _add_contacts(builder, contacts, slots)
    _show_latches(builder, {name: route for name, (route, _) in sent.items() if route.latch})
    for zone in builder.settings.banks:
        if zone.protection.breaker_failure:
            _start_breaker_failure(builder, zone, sent)
    return names
