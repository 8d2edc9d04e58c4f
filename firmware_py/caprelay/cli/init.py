"""caprelay init"""

from __future__ import annotations

import tomllib
from pathlib import Path

import click

from caprelay.bank import examples
from caprelay.bank.template import bank_template
from caprelay.cli._options import PATH, echo_json, json_option
from caprelay.common.errors import InputError
from caprelay.settings.file import parse_settings


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


@click.command()
@click.argument("file", type=PATH, default="bank.toml")
@click.option("--name", help="The bank's name.  [default: the file's]")
@click.option("--connection", type=_choice("single-wye", "double-wye", "h-bridge", "delta"), default="single-wye",
              show_default=True)
@click.option("--grounding", type=_choice("ungrounded", "solid", "capacitor", "resistor", "isolated"),
              default="ungrounded", show_default=True)
@click.option("--fusing", type=_choice("internal", "external", "fuseless"), default="fuseless", show_default=True)
@click.option("--rotation", type=_choice("ABC", "ACB"), default="ABC", show_default=True)
@click.option("--filter", "filter_kind", type=_choice("c-type", "double-tuned"), help="Add a filter's tuning section.")
@click.option("--inputs", metavar="ROLES", default="", help='The roles that are wired, such as "vab,vbc,vod".')
@click.option("--example", type=_choice(*examples.NAMES), help="Copy a shipped bank instead.")
@json_option
@click.pass_context
def command(context: click.Context, file: Path, name: str | None, connection: str, grounding: str, fusing: str,
            rotation: str, filter_kind: str | None, inputs: str, example: str | None, as_json: bool) -> None:
    """Write a commented bank file to start from. FILE is bank.toml unless given."""
    given = [f"--{option.removesuffix('_kind')}"
             for option in ("name", "connection", "grounding", "fusing", "rotation", "filter_kind", "inputs")
             if context.get_parameter_source(option) is click.core.ParameterSource.COMMANDLINE]
    if example and given:
        raise InputError(f"--example copies a bank as it is. Leave out {', '.join(given)}, and edit the copy.")
    text = (examples.example_path(example).read_text() if example
            else bank_template(name or file.stem, connection, grounding, fusing, rotation=rotation,
                               filter_kind=filter_kind, inputs=inputs.lower().replace(",", " ").split()))
    parse_settings(tomllib.loads(text), "the options")
    try:
        with file.open("x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise InputError(f"{file}: exists already. Give another name, or remove it first.") from None
    if as_json:
        echo_json({"file": str(file)})
    elif example:
        click.echo(f"Wrote {file}, a copy of the example {example}.")
    else:
        click.echo(f"Wrote {file}. Edit it to match your bank, then run: caprelay check {file}")
