"""caprelay init"""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

import click

from caprelay.analysis.wiring.proposal import suggested_options, with_proposal
from caprelay.analysis.wiring.survey import survey_wiring
from caprelay.bank import examples
from caprelay.bank.template import bank_template
from caprelay.cli._options import PATH, Between, echo_json, encoding_option, json_option
from caprelay.common.errors import InputError
from caprelay.drivers.profile import shipped_profiles
from caprelay.relay.sources import open_any
from caprelay.service.assembly.board_template import SOUND, board_template
from caprelay.settings.file import load_settings, parse_settings


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def _add_board(file: Path, board: str, adc: str) -> None:
    """After the file's own text, in its encoding and with its line ends."""
    settings, data = load_settings(file), file.read_bytes()
    if settings.tables.board:
        raise InputError(f"{file}: has a [board] table already. Edit that, or remove it first.")
    encoding = "utf-8" if 0 not in data else "utf-16-be" if data[0] in (0, 0xFE) else "utf-16-le"
    newline = "\r\n" if "\r".encode(encoding) in data else "\n"
    with file.open("a", encoding=encoding, newline=newline) as output:
        output.write("\n" * (not data.endswith("\n".encode(encoding))) + board_template(settings, board, adc))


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
@click.option("--board", type=_choice(*shipped_profiles(), SOUND),
              help="Add the [board] tables for this hardware, also to a FILE that exists.")
@click.option("--adc", type=_choice("ads131m08", "ad7606"), help="The board's converter.  [default: ads131m08]")
@click.option("--record", type=PATH, help="Propose the channels, ratios and polarities from a record of the bank.")
@click.option("--voltage-kv", type=Between(0.1, 1500), help="With --record: the system's voltage, line to line.")
@encoding_option
@json_option
@click.pass_context
def command(context: click.Context, file: Path, name: str | None, connection: str, grounding: str, fusing: str,
            rotation: str, filter_kind: str | None, inputs: str, example: str | None, board: str | None,
            adc: str | None, record: Path | None, voltage_kv: float | None, encoding: str | None,
            as_json: bool) -> None:
    """Write a commented bank file to start from. FILE is bank.toml unless given."""
    given = [f"--{option.removesuffix('_kind')}"
             for option in ("name", "connection", "grounding", "fusing", "rotation", "filter_kind", "inputs")
             if context.get_parameter_source(option) is click.core.ParameterSource.COMMANDLINE]
    if example and given:
        raise InputError(f"--example copies a bank as it is. Leave out {', '.join(given)}, and edit the copy.")
    if voltage_kv and (example or not record):
        raise InputError("--voltage-kv goes with --record, and no --example. Otherwise, edit voltage_kv in the file.")
    if adc and board in (None, SOUND):
        raise InputError("--adc goes with a --board that has an SPI bus. Add one, or leave it out.")
    adc = adc or "ads131m08"
    if board and file.is_file() and not (given or example or record):
        _add_board(file, board, adc)
        if as_json:
            echo_json({"file": str(file)})
        else:
            click.echo(f"Added the [board] tables to {file}. Correct their ratios, then run: caprelay doctor {file}")
        return
    wiring = survey_wiring(open_any(record, encoding=encoding, min_samples_per_cycle=4)) if record else None
    kind = {"connection": connection, "grounding": grounding, "rotation": rotation}
    kind |= {key: value for key, value in (suggested_options(wiring) if wiring else {}).items()
             if f"--{key}" not in given and (key == "rotation" or connection != "delta")}
    wired, proposed = inputs.lower().replace(",", " ").split(), list[str]()
    text = (examples.example_path(example).read_text() if example
            else bank_template(name or file.stem, fusing=fusing, filter_kind=filter_kind, inputs=wired, **kind))
    if wiring:
        text, proposed = with_proposal(text, wiring, is_template=not example, voltage_kv=voltage_kv, only=wired)
    if board == SOUND:  # it has no status inputs
        text = re.sub(r"^breaker = ", "# breaker = ", text, flags=re.MULTILINE)
    settings = parse_settings(tomllib.loads(text), f"the proposal from {record}" if record else "the options")
    text += board_template(settings, board, adc) if board else ""
    try:
        with file.open("x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise InputError(f"{file}: exists already. Give another name, or remove it first.") from None
    if as_json:
        echo_json({"file": str(file), **({"channels": tomllib.loads(text)["channels"]} if record else {})})
    elif record:
        click.echo("\n".join([*proposed, f"Wrote {file}. Enter your nameplate in it, then run: caprelay check {file}"]))
    elif example:
        click.echo(f"Wrote {file}, a copy of the example {example}.")
    else:
        click.echo(f"Wrote {file}. Edit it to match your bank, then run: caprelay check {file}")
