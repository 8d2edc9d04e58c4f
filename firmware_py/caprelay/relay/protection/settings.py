"""The [protection] table of a bank."""

from caprelay.tables import Table


class Protection(Table):
    pass
