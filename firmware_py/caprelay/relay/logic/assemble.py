"""Adds user logic to the core, and the first state of the inputs that come by message."""

from __future__ import annotations

from typing import TYPE_CHECKING

from caprelay.protection.logic import Presets

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder


def _preset_message_inputs(builder: Builder) -> None:
    """Until its first message, an input is as it would be after a time-out."""
    on = {each.id.casefold() for each in builder.settings.tables.goose_inputs() if each.on_timeout == "on"}
    for wire in builder.settings.status_wires():
        builder.status(wire)
    slots = [slot for wire, slot in builder.external.items() if (wire.id.casefold() in on) != wire.invert]
    builder.add(Presets(builder.context, slots))


def add_logic(builder: Builder) -> None:
    tables = builder.settings.tables
    if tables.logic:
        from caprelay.relay.logic.stage import add_rules

        add_rules(builder, tables.logic)
    if tables.goose_inputs():
        _preset_message_inputs(builder)
