"""Describes an interface without its values, so that two versions can be compared."""

import json
import typing
from pathlib import Path

import click
from pydantic import BaseModel

HERE = Path(__file__).parent
VERSION_1 = HERE / "version_1"
_KINDS = {bool: "boolean", int: "number", float: "number", str: "text"}
_MOST_ARGUMENTS = 4


def promised(name):
    return json.loads((HERE / "release" / f"{name}.json").read_text())


def shape(*values):
    """The fields that any of these JSON values has, each with its kind. One that is always null has none."""
    values = [value for value in values if value is not None]
    if not values:
        return None
    if all(isinstance(value, dict) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: shape(*(value.get(key) for value in values)) for key in keys}
    if all(isinstance(value, list) for value in values):
        return [shape(*(item for value in values for item in value))]
    return " or ".join(sorted({_KINDS.get(type(value), type(value).__name__) for value in values}))


def shape_by_type(events):
    return {kind: shape(*(event for event in events if event["type"] == kind))
            for kind in sorted({event["type"] for event in events})}


def lost(old, new, path=""):
    """What the old shape has and the new one lacks."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [line for key in old
                for line in (lost(old[key], new[key], f"{path}/{key}") if key in new else [f"{path}/{key} is gone"])]
    if isinstance(old, list) and isinstance(new, list):
        return lost(old[0], new[0], f"{path}[]")
    return [] if old is None or old == new else [f"{path} was {old}, and is {new}"]


def command_line(command):
    """The ways to call a command, and the options that a caller must give."""
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    options = [each for each in command.params if isinstance(each, click.Option)]
    most = _MOST_ARGUMENTS if any(each.nargs < 0 for each in arguments) else len(arguments)
    ways = [f"{count} arguments" for count in range(sum(each.required for each in arguments), most + 1)]
    for option in options:
        for flag in option.opts + option.secondary_opts:
            ways.append(flag if option.is_flag else f"{flag} VALUE")
            ways += [f"{flag} repeated"] * option.multiple
            ways += [f"{flag} {choice}" for choice in getattr(option.type, "choices", ())]
            ways += [f"{flag} from ${option.envvar}"] * bool(option.envvar)
    return {"accepts": ways, "needs": [option.opts[0] for option in options if option.required]}


def _parts(annotation):
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def file_keys(model, prefix=""):
    """Each key of a file, with the words and the range that it takes, and whether it must be given."""
    keys = {}
    for name, field in model.model_fields.items():
        key, parts = prefix + (field.alias or name), list(_parts(field.annotation))
        rules = {"needed": True} if field.is_required() else {}
        if words := [word for part in parts if typing.get_origin(part) is typing.Literal for word in part.__args__]:
            rules["words"] = words
        rules |= {limit: getattr(rule, limit) for rule in field.metadata for limit in ("ge", "le", "max_length")
                  if getattr(rule, limit, None) is not None}
        keys[key] = rules
        for part in parts:
            if isinstance(part, type) and issubclass(part, BaseModel):
                keys |= file_keys(part, f"{key}.")
    return keys
