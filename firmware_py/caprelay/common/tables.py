"""Checked tables of a settings, scenario or plan file, with errors that people can act on."""

from __future__ import annotations

import difflib
import typing
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, GetPydanticSchema, ValidationError, model_validator
from pydantic_core.core_schema import no_info_plain_validator_function

from caprelay.common.errors import InputError

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


def _parts(annotation: object) -> Iterator[object]:
    """An annotation and all that it is built from."""
    yield annotation
    if typing.get_origin(annotation) is not Literal:
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def _takes_numbers_only(annotation: object) -> bool:
    parts = list(_parts(annotation))
    return bool not in parts and (int in parts or float in parts)


def _fold(word: str) -> str:
    return word.strip().casefold().replace("_", "-").replace(" ", "-")


def _spell(value: object, annotation: object) -> object:
    """`value` as the annotation's Literal spells it, when only case or a separator differs."""
    if isinstance(value, list):
        return [_spell(item, annotation) for item in value]
    if isinstance(value, str):
        for part in _parts(annotation):
            if typing.get_origin(part) is Literal:
                for choice in typing.get_args(part):
                    if isinstance(choice, str) and _fold(choice) == _fold(value):
                        return choice
    return value


class Table(BaseModel):
    """Unknown keys are refused. Keys and choices may be written in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = {_fold(field.alias or name): (field.alias or name, field.annotation)
                  for name, field in cls.model_fields.items()}
        spelt: dict[str, object] = {}
        for key, value in data.items():
            name, annotation = fields.get(_fold(key), (key, None))
            if name in spelt:
                raise ValueError(f"{name} is given twice. Keep one.")
            if isinstance(value, bool) and _takes_numbers_only(annotation):
                raise ValueError(f"{name} = {str(value).lower()} is not a number.")
            spelt[name] = _spell(value, annotation)
        return spelt


T = TypeVar("T", bound=BaseModel)
# A table inside another, whose validator is built only when a file has it. Most files have few of their tables, and
# building them all would slow every command's start. Its errors come out as if it were checked in place.
OnUse = Annotated[T, GetPydanticSchema(lambda table, _: no_info_plain_validator_function(table.model_validate))]


def _follow(model: type[BaseModel], place: tuple[int | str, ...]) -> tuple[list[str], list[str], str]:
    """The place without pydantic's union tags, the keys allowed there, and the last key's description."""
    models, path, allowed, description = [model], [], [], ""
    for step in place:
        fields = {field.alias or name: field for m in models for name, field in m.model_fields.items()}
        if isinstance(step, int):
            path.append(f"#{step + 1}")
        elif step in fields:
            path.append(step)
            description = fields[step].description or ""
            models = [part for part in _parts(fields[step].annotation)
                      if isinstance(part, type) and issubclass(part, BaseModel)]
        elif not (step in ("int", "float", "str", "bool") or "[" in step or step.startswith("constrained-")
                  or step in (m.__name__ for m in models)):
            path.append(step)
        allowed = list(fields)
    return path, allowed, description


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    path, allowed, description = _follow(model, error["loc"])
    key = path[-1] if path else ""
    table = f"[{'.'.join(path[:-1]).replace('.#', ' #')}] " if len(path) > 1 else ""
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), allowed, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"The keys here are: {', '.join(allowed)}."
        return f"{table}{key} is not a known key. {remedy}"
    if error["type"] == "missing":
        return f"{table}{key} is missing. Add it. {description}"
    if error["type"] == "value_error":
        where = f"[{'.'.join(path).replace('.#', ' #')}] " if path else ""
        if not isinstance(error["input"], dict):
            where = f"{table}{key}: "
        return f"{where}{error['msg'].removeprefix('Value error, ')}"
    if error["type"] in ("too_long", "too_short") and isinstance(error["input"], list | dict):
        limits = error.get("ctx", {})
        limit = (f"the limit is {limits['max_length']}" if "max_length" in limits
                 else f"it needs at least {limits['min_length']}")
        return f"{table}{key} has {len(error['input'])} entries, and {limit}. {description}"
    if isinstance(error["input"], list | dict) and len(repr(error["input"])) > 60:
        kind = "list" if isinstance(error["input"], list) else "table"
        return f"{table}{key} is a {kind}, but {error['msg'].removeprefix('Input ')}. {description}"
    reason = "should be a table" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
    return f"{table}{key} = {str(repr(error['input']))[:60]}: {reason}. {description}"


def validate(model: type[T], data: object, file: object) -> T:
    """`data` as a `model`, or one InputError that names the file, the place and the remedy."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(f"{file}: {_explain(model, first).strip()}") from None
