"""The table of the web panel."""

from caprelay.tables import Table


class PanelTables(Table):
    pass
