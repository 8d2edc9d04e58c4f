"""Routes flags to named contacts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from caprelay.core.outputs import Outputs
from caprelay.tables import Table

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder


class OutputTables(Table):
    pass


def add_outputs(builder: Builder) -> list[str]:
    """Returns the names of the contacts, in the order of their bits."""
    names = ["alarm", "trip"]
    routes = [(flag.slot, names.index(flag.kind)) for flag in builder.flags if flag.kind in names]
    builder.add(Outputs(builder.context, routes))
    return names
