"""Adds a bank's locator to the core."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caprelay.relay.bank_zone import BankZone
    from caprelay.relay.builder import Builder


def add_location(builder: Builder, zone: BankZone) -> None:
    pass
