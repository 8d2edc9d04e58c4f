"""The tables of user logic."""

from caprelay.tables import Table


class LogicTables(Table):
    pass
