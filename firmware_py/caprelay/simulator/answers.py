"""Reads an answer file: what truly happened in a record."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field

from caprelay.bank.locations import Phase, Position
from caprelay.bank.nameplate import Section
from caprelay.common.errors import InputError
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_bytes

MAX_ANSWER_BYTES = 8 << 20


class _Entry(Table):
    model_config = ConfigDict(extra="ignore")


class _Failure(_Entry):
    time: float
    phase: Phase
    section: Section | None = None
    position: Position | None = None
    part: str | None = None
    count: int = Field(1, ge=0)
    zone: str | None = None


class _Span(_Entry):
    start: float
    end: float


class _Answer(_Entry):
    format: Literal[1] = Field(1, description="A later format needs a later caprelay.")
    failures: list[_Failure]
    disturbances: list[_Span] = Field([])
    trip: bool | None = None
    passing: bool | None = None


def load_answer(path: Path) -> dict[str, Any]:
    """The parts of an answer that `score` uses."""
    data = read_bytes(path, MAX_ANSWER_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON: {error}. Give an answer that `caprelay simulate` wrote.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: is not an answer. Give one that `caprelay simulate` wrote.")
    return validate(_Answer, document, path).model_dump(exclude_none=True)
