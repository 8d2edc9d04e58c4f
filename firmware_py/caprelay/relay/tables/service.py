"""The tables of the running service."""

from caprelay.tables import Table


class ServiceTables(Table):
    pass
