"""The plans that come with caprelay."""

from __future__ import annotations

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from caprelay.bench.plan.commissioning import commissioning_plan
from caprelay.bench.rig_file import Rig
from caprelay.common.errors import InputError
from caprelay.common.textfile import read_toml
from caprelay.settings.file import Settings

SHIPPED = ("overcurrent", "published", "masking", "commissioning")


def shipped_text(name: str, bank: Settings | None, rig: Rig) -> str:
    name = name.casefold()
    if name not in SHIPPED:
        raise InputError(f"{name}: is not a shipped plan. Name one of: {', '.join(SHIPPED)}.")
    if name != "commissioning":
        if bank:
            raise InputError(f"the {name} plan takes no bank file. Leave out --bank.")
        return files("caprelay.bench").joinpath("plans", f"{name}.toml").read_text("utf-8")
    if not bank:
        raise InputError("the commissioning plan is made from a bank file. Give it with --bank FILE.")
    return commissioning_plan(bank, rig)


def plan_document(name: str, bank: Settings | None, rig: Rig) -> dict[str, Any]:
    """The plan in a file of that name, or else the shipped one."""
    path = Path(name)
    if name.casefold() in SHIPPED and not path.is_file():
        return tomllib.loads(shipped_text(name, bank, rig))
    if not path.exists():
        raise InputError(f"{name}: no such plan file. Check the path, or name one of: {', '.join(SHIPPED)}.")
    return read_toml(path)
