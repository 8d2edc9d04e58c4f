"""The tables that describe the board, its inputs and its contacts."""

from caprelay.tables import Table


class BoardTables(Table):
    pass
