"""Arguments and output that commands share."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from caprelay.common.errors import InputError

_F = TypeVar("_F", bound=Callable[..., object])
_SECONDS = (0.1, 60.0)


class Between(click.FloatRange):
    """A range that also refuses "nan", which passes every comparison."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


PATH = click.Path(path_type=Path)

bank_argument = click.argument("bank", type=PATH)
record_argument = click.argument("record", type=PATH)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="The record's text encoding, such as cp1251, when the guess is wrong."
)
reference_option = click.option(
    "--reference", type=PATH, metavar="RECORD",
    help="A record of the bank when it was healthy, to find what failed before this one starts.")
state_option = click.option(
    "--state", type=PATH, metavar="DIR", envvar="CAPRELAY_STATE", default="/var/lib/caprelay", show_default=True,
    show_envvar=True, help="The state folder that `caprelay run` was given.")
rig_option = click.option("--rig", "rig_name", metavar="RIG", default="virtual", show_default=True,
                          help='A rig file, or "virtual" for caprelay itself behind modelled converters.')


def seconds_option(default: float, meaning: str) -> Callable[[_F], _F]:
    def check(_context: click.Context, _option: click.Parameter, seconds: float) -> float:
        if not _SECONDS[0] <= seconds <= _SECONDS[1]:
            raise InputError(f"--seconds {seconds:g} is not possible. Give {_SECONDS[0]:g} to {_SECONDS[1]:g}.")
        return seconds

    return click.option("--seconds", default=default, show_default=True, callback=check, help=meaning)


def echo_json(value: object) -> None:
    """One strict JSON value on one line of standard output."""
    click.echo(json.dumps(value, allow_nan=False))
