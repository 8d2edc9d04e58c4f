"""The tables of the IEC 61850 station bus."""

from caprelay.tables import Table


class StationBusTables(Table):
    def external_inputs(self) -> list[str]:
        """Ids of the status inputs that arrive by message and not with the samples."""
        return []
