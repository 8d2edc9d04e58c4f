"""The [channels] table of a bank: which input has which role."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from caprelay.bank import roles
from caprelay.bank.nameplate import Bank
from caprelay.common.tables import Table
from caprelay.settings.channels import AnalogWire, BreakerWire

# With its derived inputs, a bank must fit sizes.pxd.
MOST_WIRED, MOST_LOCATIONS = 28, 24
_ALL_OR_NONE = (roles.TAPS, roles.LEFT_TAPS, roles.RIGHT_TAPS, roles.BRIDGE_CURRENTS, roles.AUXILIARY_CURRENTS)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


StringWires = Annotated[list[AnalogWire], BeforeValidator(_listed), Field(min_length=1, max_length=MOST_LOCATIONS // 3)]


class OtherStep(Table):
    """A bank that draws its current through this one's phase CTs too. Without a breaker it is always in."""

    mvar: float = Field(gt=0, le=1e4, description="It is that step's output at nominal voltage.")
    breaker: BreakerWire | None = None


class Channels(Table):
    va: AnalogWire | None = None
    vb: AnalogWire | None = None
    vc: AnalogWire | None = None
    vab: AnalogWire | None = None
    vbc: AnalogWire | None = None
    vca: AnalogWire | None = None
    v3v0: AnalogWire | None = None
    vn: AnalogWire | None = None
    vnn: AnalogWire | None = None
    vod: AnalogWire | None = None
    ia: AnalogWire | None = None
    ib: AnalogWire | None = None
    ic: AnalogWire | None = None
    ig: AnalogWire | None = None
    in_: AnalogWire | None = Field(None, alias="in")
    iha: AnalogWire | None = None
    ihb: AnalogWire | None = None
    ihc: AnalogWire | None = None
    ixa: AnalogWire | None = None
    ixb: AnalogWire | None = None
    ixc: AnalogWire | None = None
    vta: AnalogWire | None = None
    vtb: AnalogWire | None = None
    vtc: AnalogWire | None = None
    vtla: AnalogWire | None = None
    vtlb: AnalogWire | None = None
    vtlc: AnalogWire | None = None
    vtra: AnalogWire | None = None
    vtrb: AnalogWire | None = None
    vtrc: AnalogWire | None = None
    isa: StringWires | None = None
    isb: StringWires | None = None
    isc: StringWires | None = None
    isla: StringWires | None = None
    islb: StringWires | None = None
    islc: StringWires | None = None
    isra: StringWires | None = None
    isrb: StringWires | None = None
    isrc: StringWires | None = None
    breaker: BreakerWire | None = None
    other_steps: list[OtherStep] = Field([], max_length=31)

    @property
    def named(self) -> dict[str, AnalogWire]:
        """Every analog input, by role."""
        wires = {}
        for name, value in vars(self).items():
            if not value:
                continue
            if isinstance(value, AnalogWire):
                wires[name.rstrip("_")] = value
            elif roles.is_string_current(name):
                wires |= {f"{name}{number}": wire for number, wire in enumerate(value, 1)}
        return wires

    @property
    def shared(self) -> dict[str, AnalogWire]:
        """The phase currents, where other steps draw through their CTs too."""
        return {role: wire for role, wire in self.named.items() if role in roles.PHASE_CURRENTS and self.other_steps}

    @property
    def analog(self) -> dict[str, AnalogWire]:
        """The wired roles that this bank's circuit accounts for: all but the shared ones."""
        return {role: wire for role, wire in self.named.items()
                if not (self.other_steps and role in roles.PHASE_CURRENTS)}

    @model_validator(mode="after")
    def _whole(self) -> Self:
        named = self.named
        if not named:
            raise ValueError('wires no analog input. Add roles, such as va = "VA".')
        if len(named) > MOST_WIRED:
            raise ValueError(f"wires {len(named)} analog inputs, and a bank takes {MOST_WIRED}. Leave some out.")
        for members in _ALL_OR_NONE:
            missing = [role for role in members if role not in named]
            if 0 < len(missing) < 3:
                raise ValueError(f"lacks {' and '.join(missing)}. Wire all of {', '.join(members)} or none.")
        missing = [role for role in roles.BUS_VOLTAGES if role not in named]
        if len(missing) == 1 and "v3v0" not in named:
            raise ValueError(f"lacks {missing[0]}. Wire all of va, vb and vc, or one alone as the reference. "
                             "VTs between lines are vab, vbc and vca.")
        seen: dict[str, str] = {}
        for role, wire in named.items():
            if seen.setdefault(wire.id.casefold(), role) != role:
                raise ValueError(f"{seen[wire.id.casefold()]} and {role} are both {wire.id!r}. "
                                 "Give each its own channel.")
        if self.other_steps and not self.shared:
            raise ValueError("other_steps share the phase CTs. Wire ia, ib or ic, or remove it.")
        return self

    def check_against(self, bank: Bank) -> None:
        """Raises ValueError where this bank has no such input."""
        possible, kind = roles.possible_roles(bank), f"{bank.grounding} {bank.connection}"
        for role in self.named:
            if role not in possible and not roles.is_string_current(role):
                raise ValueError(f"[channels] {role} does not exist in this {kind} bank. "
                                 f"{_instead(bank, role)}Its roles are: {', '.join(possible)}, breaker.")
        for section, members in roles.STRING_SETS.items():
            counts = [len(getattr(self, name) or ()) for name in members]
            if not any(counts):
                continue
            if bank.lower_groups(bank.sections[0]):
                raise ValueError(f"[channels] {members[0]}: the strings of this bank meet at its bridge or tap, so no "
                                 "CT follows one string. Wire the bridge currents or the tap voltages.")
            if section not in bank.sections:
                names = ", ".join(name for own in bank.sections for name in roles.STRING_SETS[own])
                raise ValueError(f"[channels] {members[0]} does not exist in this {kind} bank. "
                                 f"Its strings' CTs are {names}.")
            if set(counts) != {n_strings := len(bank.widths(section))}:
                raise ValueError(f"[channels] {', '.join(members)} must each list {n_strings} channels, one for each "
                                 f"string, but they list {', '.join(map(str, counts))}.")
        if self.other_steps and all(role in roles.ON_THE_BUS for role in self.analog):
            own = [role for role in possible if role not in (*roles.ON_THE_BUS, *roles.PHASE_CURRENTS)]
            raise ValueError(
                f"{bank.name!r} shares its phase CTs with other steps, which cannot say which step has failed. Wire an "
                f"input of its own: {', '.join([*own, 'its own phase CTs'])} or a CT in each string.")


def _instead(bank: Bank, role: str) -> str:
    if role in roles.AUXILIARY_CURRENTS and bank.auxiliary:
        return "It compares two halves, so [bank.auxiliary] needs an even number of strings. "
    if bank.connection == "delta":
        return "A delta has no neutral: wire vab and vbc with ia, ib and ic. "
    if role == "vod" and bank.grounding == "solid":
        return "With a solid ground the open delta only repeats the bus: wire ig or taps. "
    return ""
