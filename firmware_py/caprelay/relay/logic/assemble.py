"""Adds user logic to the core."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caprelay.relay.builder import Builder


def add_logic(builder: Builder) -> None:
    pass
