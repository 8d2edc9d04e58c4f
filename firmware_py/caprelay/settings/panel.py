"""The table of the web panel."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from caprelay.common.tables import OnUse, Table

HostName = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True, pattern=r"^[A-Za-z0-9._-]{1,253}$")]


class Panel(Table):
    password_file: str | None = Field(
        None, min_length=1, description="It is the file that holds the password for reset and repaired."
    )
    hosts: list[HostName] = Field(
        [], max_length=32, description='It lists host names without scheme or port, such as ["bank1.example.net"].'
    )
    cert_file: str | None = Field(None, min_length=1)
    key_file: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file goes with cert_file. Give both or neither.")
        return self


class PanelTables(Table):
    panel: OnUse[Panel] = Field(default_factory=lambda: Panel.model_validate({}))
