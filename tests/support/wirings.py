"""The shipped examples, with other inputs or another nameplate."""

import tomllib

from caprelay.bank.examples import example_path
from caprelay.bank.nameplate import Bank
from caprelay.bank.roles import STRING_SETS
from caprelay.settings.file import parse_settings

# A 22 kV bank of the kind that most substations have.
MEDIUM_VOLTAGE = {
    "bank": {"name": "mv", "frequency_hz": 50, "voltage_kv": 22, "connection": "single-wye", "grounding": "ungrounded",
             "fusing": "internal", "series_groups": 2, "parallel_units": 2},
    "unit": {"voltage_kv": 7.2, "kvar": 300, "series_groups": 4, "parallel_elements": 10},
}


def channels(bank, roles):
    """Each role on the channel of its name. "strings" stands for a CT in each string."""
    wires = {role: role.upper() for role in roles.split() if role != "strings"}
    if "strings" in roles.split():
        nameplate = Bank.model_validate(bank)
        wires |= {name: [f"{name}{k + 1}".upper() for k in range(len(nameplate.widths(section)))]
                  for section in nameplate.sections for name in STRING_SETS[section]}
    return wires


def wired_document(roles=None, example=None, tables=None, **nameplate):
    """An example, or else the 22 kV bank. A key of `nameplate` that is None is taken out."""
    document = tomllib.loads(example_path(example).read_text()) if example else MEDIUM_VOLTAGE
    bank = {key: value for key, value in (document["bank"] | nameplate).items() if value is not None}
    wires = channels(bank, roles) if roles else document["channels"]
    return {**document, "bank": bank, "channels": wires, **(tables or {})}


def wired(*arguments, **keywords):
    """The Settings of that document."""
    return parse_settings(wired_document(*arguments, **keywords))
