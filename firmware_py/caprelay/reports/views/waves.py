"""A zone's analog channels, in the groups that belong on one plot."""

from __future__ import annotations

from typing import NamedTuple

from caprelay.bank import roles
from caprelay.common.samples import Block, Floats, Layout
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.channels import AnalogWire, find_wires
from caprelay.settings.file import Zone

_TITLES = {
    roles.BUS_VOLTAGES: "Bus voltages", roles.LINE_VOLTAGES: "Line voltages", ("v3v0",): "Bus broken delta",
    ("vod",): "Open delta", roles.PHASE_CURRENTS: "Phase currents", ("vn",): "Neutral voltage",
    ("vnn",): "Voltage between the neutrals", ("ig",): "Ground current", ("in",): "Current between the neutrals",
    roles.BRIDGE_CURRENTS: "Bridge currents", roles.TAPS: "Tap voltages", roles.LEFT_TAPS: "Left tap voltages",
    roles.RIGHT_TAPS: "Right tap voltages", roles.AUXILIARY_CURRENTS: "Auxiliary unbalance currents",
}


class Group(NamedTuple):
    title: str
    unit: str
    wires: tuple[AnalogWire, ...]

    def samples(self, layout: Layout, block: Block) -> dict[str, Floats]:
        """Each channel in primary units, as the relay takes it."""
        return {wire.id: block.analog[:, layout.column(wire.id)] * wire.factor for wire in self.wires}


def wave_groups(zone: Zone) -> list[Group]:
    if isinstance(zone, BankZone):
        wired, titles = zone.channels.named, dict[tuple[str, ...], str](_TITLES)
        for place in zone.circuit.string_roles.values():
            like = tuple(role for role, other in zone.circuit.string_roles.items() if other[1:] == place[1:])
            titles[like] = " ".join(filter(None, ["Currents in", place.section, place.part or "legs"]))
        return [Group(title, "A" if roles.is_current(members[0]) else "V", wires) for members, title in titles.items()
                if (wires := tuple(wired[role] for role in members if role in wired))]
    groups = [Group("Currents" if three.is_current else "Voltages", "A" if three.is_current else "V", three.wires)
              for three in zone.three_phase_sets()]
    grouped = {wire for group in groups for wire in group.wires}
    # The other zones measure voltage only as a three-phase set, so all the rest are currents.
    rest = [wire for wire in dict.fromkeys(find_wires(zone, AnalogWire)) if wire not in grouped]
    return groups + [Group("Currents", "A", tuple(rest[k : k + 3])) for k in range(0, len(rest), 3)]


def telling_first(zone: Zone) -> list[Group]:
    """The channels that are near zero in a healthy bank lead, since a failure shows in them to the eye."""
    quiet = [_TITLES[members] for members in _TITLES if members not in (*roles.LIVE_SETS, ("v3v0",))]
    return sorted(wave_groups(zone), key=lambda group: group.title not in quiet)
