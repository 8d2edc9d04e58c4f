"""The published methods by name, and how they join a relay.

Their events have a type of their own and they raise no flag, so nothing that they find can move a contact.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from caprelay.bank.balance import relative_change
from caprelay.bank.branch import Damage
from caprelay.common.errors import InputError
from caprelay.common.samples import Complexes, Floats
from caprelay.core.stage import Stage
from caprelay.locator.published import SubCycleLocator, ThresholdLocator
from caprelay.relay.builder import Builder
from caprelay.relay.events import Finding, describe
from caprelay.relay.published import equations
from caprelay.relay.published.equations import NotWired, Scheme, Sector, Sums
from caprelay.settings.bank_zone import BankZone

EVENT_TYPE = "published_finding"
_STATES = ("learning", "watching", "blocked")


class Method(NamedTuple):
    title: str
    needs: str
    scheme: Callable[[BankZone, Sums], Scheme | None]


_SINGLE_WYE = "a single wye with va, vb, vc and vn (ig if solidly grounded), and no tap between its groups"
METHODS = {
    "superimposed-reactance": Method("Superimposed reactance", _SINGLE_WYE, equations.superimposed_reactance),
    "neutral-current": Method("Compensated neutral current",
                              "a double wye with ia, ib, ic and in, and no tap between its groups",
                              equations.neutral_current),
    "voltage-differential": Method("Voltage differential", "a solidly grounded wye with va, vb, vc and taps",
                                   equations.voltage_differential),
    "fixed-angle": Method("Fixed-reference angle",
                          "an ungrounded wye with vn, in or vnn, or an H-bridge with its bridge currents and taps",
                          equations.fixed_angle),
    "sub-cycle": Method("Sub-cycle k-factors", _SINGLE_WYE, equations.sub_cycle),
}


def find_method(text: str) -> str:
    """The name that a user means, in any letter case and with any separator."""
    for name in METHODS:
        if re.sub(r"[\W_]", "", text.lower()) == name.replace("-", ""):
            return name
    raise InputError(f"{text!r} is not a published method. Use one of: {', '.join(METHODS)}.")


def _scheme(zone: BankZone, name: str) -> Scheme | None:
    if not all(branch.most_elements() for branch in zone.circuit.branches.values()):
        return None
    try:
        return METHODS[name].scheme(zone, Sums(zone))
    except NotWired:
        return None


def applicable(zone: BankZone) -> list[str]:
    """The methods that cover this bank as it is wired."""
    return [name for name in METHODS if _scheme(zone, name)]


def as_located(event: dict[str, Any]) -> dict[str, Any]:
    """A method's event as the `element_failure` that it claims; any other event as it is."""
    return {**event, "type": "element_failure"} if event["type"] == EVENT_TYPE else event


def add_published(names: Sequence[str] | None = None) -> Callable[[Builder], None]:
    """An extra for `Relay`: the named methods, or all, on each bank that they cover."""
    wanted = None if names is None else list(dict.fromkeys(map(find_method, names)))

    def add(builder: Builder) -> None:
        settings = builder.settings
        fitting = {zone.name: applicable(zone) for zone in settings.banks}
        for name in wanted or ():
            if not any(name in fit for fit in fitting.values()):
                others = ", ".join(sorted({other for fit in fitting.values() for other in fit}))
                raise InputError(f"{settings.origin}: {name} needs {METHODS[name].needs}. "
                                 + (f"Use one that fits: {others}." if others else "No published method fits."))
        for zone in settings.banks:
            _add_to_zone(builder, zone, [name for name in fitting[zone.name] if wanted is None or name in wanted])

    return add


def _add_to_zone(builder: Builder, zone: BankZone, names: Sequence[str]) -> None:
    locations = zone.circuit.locations
    slots = {name: builder.signal(zone.name, f"published {name}", 1 + len(locations)) for name in names}
    for name, slot in slots.items():
        def decode(code: int, values: list[float], name: str = name) -> list[Finding]:
            fields = {**locations[code]._asdict(), "count": int(values[0]), "total": int(values[1])}
            message = f"{name} says {describe({'type': 'element_failure', **fields})}"
            return [Finding(EVENT_TYPE, zone.name, {**fields, "method": name, "message": message})]

        builder.add(_stage(builder, zone, name, slot), zone.name, decode)

    def read(signals: Floats) -> dict[str, Any]:
        return {name: {"state": _STATES[int(signals[slot])],
                       "totals": {place.label: int(signals[slot + 1 + k]) for k, place in enumerate(locations)}}
                for name, slot in slots.items()}

    builder.view(zone.name, "published", read)


def _phasors(zone: BankZone, farads: Floats | None = None) -> Complexes:
    signals = zone.circuit.solve(farads).signals
    return np.array([signals[role] for role in zone.channels.analog])


def _one_element(zone: BankZone, terms: Complexes, sector: Sector) -> float:
    """A sector's signal after one failure, with its sign. The papers' closed forms are this to first order."""
    base, x1, x2 = terms[sector.equation] @ _phasors(zone)
    k1, k2 = np.linalg.solve([[x1.real, x2.real], [x1.imag, x2.imag]], [base.real, base.imag])
    after = _phasors(zone, zone.circuit.farads({sector.location: Damage(1)}))
    residual, reference = np.array([1, -k1, -k2]) @ terms[sector.equation] @ after, sector.reference @ after
    return float((residual / reference).real * (abs(reference) if sector.angle_only else 1))


def _stage(builder: Builder, zone: BankZone, name: str, slot: int) -> Stage:
    scheme = _scheme(zone, name) or Scheme()
    terms = np.array([equation[:3] for equation in scheme.equations])
    references = np.array([sector.reference for sector in scheme.sectors]).reshape(-1, terms.shape[2])
    used = np.abs(np.vstack([*terms, references])).sum(axis=0) > 0
    channels = [builder.channel(wire) for wire, needed in zip(zone.channels.analog.values(), used, strict=True)
                if needed]
    _, x1, x2 = (terms @ _phasors(zone)).T
    breaker_slot = builder.status(zone.channels.breaker) if zone.channels.breaker else -1
    common = builder.context, channels, terms[:, :, used], np.abs((x1.conj() * x2).imag), breaker_slot, slot
    if not scheme.sectors:
        return SubCycleLocator(*common, relative_change(zone.circuit, 0, Damage(1)))
    locations = zone.circuit.locations
    return ThresholdLocator(
        *common, len(locations),
        [(locations.index(s.location), s.equation, s.confirm, s.divisor, s.angle_only, s.counts)
         for s in scheme.sectors],
        references[:, used], [_one_element(zone, terms, sector) for sector in scheme.sectors],
        [equation.backs_up for equation in scheme.equations],
    )
