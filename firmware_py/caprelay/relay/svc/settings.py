"""The tables of reactor and bus zones."""

from typing import Any

from caprelay.tables import Table


class SvcTables(Table):
    def other_zones(self) -> list[Any]:
        return []
