"""The [logic] section of a settings file, checked against the channels that the rest of the file wires."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from caprelay.common.tables import OnUse, Table
from caprelay.settings.logic.tables import Logic


class LogicTables(Table):
    logic: OnUse[Logic] | None = None

    @model_validator(mode="after")
    def _expressions_are_sound(self) -> Self:
        if self.logic:
            from caprelay.settings.logic.rules import check_rules  # most files have no logic, and start sooner

            check_rules(self, self.logic)
        return self
