"""Adds reactor and bus zones to the core."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder


def add_other_zones(builder: Builder) -> None:
    pass
