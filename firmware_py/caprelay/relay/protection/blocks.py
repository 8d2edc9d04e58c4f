"""The alarm for a blocking input that stays on, such as a test switch that was left open."""

from __future__ import annotations

from typing import TYPE_CHECKING

from caprelay.relay.protection.elements import Comparator, add_definite
from caprelay.settings.channels import find_wires
from caprelay.settings.elements import Blockable
from caprelay.settings.outputs import Contact

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder


def add_block_alarms(builder: Builder) -> None:
    settings = builder.settings
    everything = [settings.banks, settings.tables]
    blocks = [*(table.block for table in find_wires(everything, Blockable)),
              *(contact.block for contact in find_wires(everything, Contact))]
    for name, wire in {f"block {'not ' * wire.invert}{wire.id}": wire for wire in blocks if wire}.items():
        add_definite(builder, settings.name, name, [Comparator("", builder.status(wire))], 0.5,
                     settings.tables.outputs.block_alarm_s, action="alarm", from_onset=False,
                     message=f"input {wire.id} is still blocking protection")
