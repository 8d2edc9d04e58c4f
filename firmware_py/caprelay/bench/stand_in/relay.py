"""A relay for the virtual rig that answers under the user's contact names, and shows its pickups."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from caprelay.bench.responses import CONTACT, PICKUP, Response, contact_response
from caprelay.bench.stand_in.tables import MappedContact
from caprelay.bench.watch import fold
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Layout
from caprelay.relay.builder import Builder
from caprelay.relay.relay import Relay
from caprelay.settings.file import Settings
from caprelay.settings.outputs import Contact, contact_name

Extras = Sequence[Callable[[Builder], None]]


def _idle_relay(settings: Settings, extras: Extras) -> Relay:
    """One that is never fed, to ask for its names."""
    analog = tuple(Channel(name) for name in dict.fromkeys(wire.id for wire in settings.analog_wires()))
    status = tuple(dict.fromkeys(wire.id for wire in settings.status_wires()))
    return Relay(settings, Layout(settings.origin, 64 * settings.frequency_hz, analog, status), extras)


class StandIn:
    """caprelay itself, or with `extras` a relay of plain functions, whose only contacts are the mapped ones.

    A pickup makes no event in service. Those of `pickups` are wired to spare contacts, and come back as events.
    """

    def __init__(self, settings: Settings, contacts: Mapping[str, MappedContact], extras: Extras = (),
                 pickups: Iterable[str] = ()) -> None:
        plain = _idle_relay(settings, extras)
        self.extras, self.settings = extras, settings
        self.zones = {name: list(zone["flags"]) for name, zone in plain.status()["zones"].items()}
        # By the name that the user sees: the relay's own contact, and whether it is the other way round.
        self._routes = {} if extras else {name: (name, False) for name in plain.contact_names}
        self._pickups: dict[str, tuple[str, str]] = {}
        self._added: dict[str, Contact] = {}
        for name, mapped in contacts.items():
            own = contact_name(mapped.follows[0]) if len(mapped.follows) == 1 and not extras else None
            if own not in plain.contact_names or own is None or mapped.latch:
                own = self._add(mapped.follows, mapped.latch)
            self._routes[contact_name(name)] = own, mapped.normally_closed
        wanted = set(map(fold, pickups))
        for zone, flags in self.zones.items():
            self._pickups |= {self._add([flag], zones=[zone]): (zone, flag) for flag in flags if fold(flag) in wanted}
        if self._added:
            self._wire({self._routes[contact_name(name)][0]: name for name in contacts})

    def _add(self, flags: list[str], latch: bool = False, **more: object) -> str:
        name = f"bench_{len(self._added)}"
        self._added[name] = Contact.model_validate({"flags": flags, "latch": latch, "min_time_s": 0, **more})
        return name

    def _wire(self, given_names: Mapping[str, str]) -> None:
        tables = self.settings.tables
        outputs = tables.outputs.model_copy(update={"contacts": tables.outputs.contacts | self._added})
        self.settings = replace(self.settings, tables=tables.model_copy(update={"outputs": outputs}))
        try:
            _idle_relay(self.settings, self.extras)
        except InputError as error:
            raise InputError(re.sub(r".*\[outputs\.contacts\.(bench_\d+)\] flags:", lambda found: (
                f"[stand_in.contacts] {given_names.get(found[1])}:"), str(error))) from None

    @property
    def contact_names(self) -> tuple[str, ...]:
        return tuple(self._routes)

    @property
    def element_names(self) -> list[str]:
        """A function with a flag for each phase, such as "50P A", is named without the phase."""
        flags = [flag for flags in self.zones.values() for flag in flags]
        if self.extras:
            return [name for flag in flags if flag.endswith(f" {PICKUP}") for name in (flag.rpartition(" ")[0], flag)]
        return list(dict.fromkeys(re.sub(r" (AB|BC|CA|[ABC])(-\w+)*$", "", flag) for flag in flags))

    def at_rest(self, time_s: float) -> list[Response]:
        return [contact_response(name, True, time_s) for name, (_, inverted) in self._routes.items() if inverted]

    def translate(self, response: Response) -> list[Response]:
        if response["type"] != CONTACT:
            return [response]
        own, closed, time_s = response["contact"], response["closed"], response["reported_s"]
        if own in self._pickups:
            zone, flag = self._pickups[own]
            kind = {"type": PICKUP} if closed else {"type": "cleared", "was": PICKUP}
            return [{**kind, "bank": zone, "zone": zone, "element": flag, "onset_s": time_s, "reported_s": time_s}]
        return [contact_response(name, closed != inverted, time_s)
                for name, (source, inverted) in self._routes.items() if source == own]
