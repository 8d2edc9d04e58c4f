"""The [outputs] tables, which name the relay's contacts."""

from __future__ import annotations

import re
from typing import Annotated, Any

from pydantic import Field, StringConstraints, field_validator

from caprelay.common.tables import OnUse, Table
from caprelay.settings.channels import StatusWire

MAX_CONTACTS = 64

_Names = list[Annotated[str, StringConstraints(min_length=1, max_length=100)]]


def contact_name(text: str) -> str:
    """A contact's name as the relay spells it: `Lamp-A` is `lamp_a`."""
    return re.sub(r"[\s-]+", "_", text.strip().lower())


class Contact(Table):
    """What is left out keeps the value of the standard contact of that name."""

    flags: _Names | None = Field(None, max_length=256, description='It lists flags, such as ["50P", "87V *"].')
    exclude: _Names = Field([], max_length=256)
    zones: _Names | None = Field(None, max_length=256)
    latch: bool | None = None
    min_time_s: float | None = Field(None, ge=0, le=3600)
    block: StatusWire | None = None
    plant: bool | None = None

    @field_validator("flags", "exclude", "zones", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


class OutputLogic(Table):
    min_trip_s: float = Field(0.1, ge=0, le=3600)
    reset: StatusWire | None = None
    lamps: bool = True
    block_alarm_s: float = Field(900.0, ge=0, le=1e9)
    contacts: dict[str, OnUse[Contact]] = Field({}, max_length=MAX_CONTACTS)

    @field_validator("contacts")
    @classmethod
    def _spelt(cls, contacts: dict[str, Contact]) -> dict[str, Contact]:
        spelt: dict[str, Contact] = {}
        for given, contact in contacts.items():
            name = contact_name(given)
            if not re.fullmatch(r"[a-z0-9][a-z0-9_]{0,47}", name):
                raise ValueError(f"{given!r} is not a contact's name. Use up to 48 of a to z, digits and _.")
            if spelt.setdefault(name, contact) is not contact:
                raise ValueError(f"{name} is given twice. Keep one.")
        return spelt


class OutputTables(Table):
    outputs: OnUse[OutputLogic] = Field(default_factory=lambda: OutputLogic.model_validate({}))

    def operates_plant(self, name: str) -> bool:
        """Whether this contact is held released until the relay is armed. When in doubt, it is."""
        name = contact_name(name)
        given = self.outputs.contacts.get(name)
        if given is not None and given.plant is not None:
            return given.plant
        return not (name == "alarm" or name.startswith("lamp_"))
