"""Files that several pages of the manual take for granted."""

import shutil
from pathlib import Path

from support.commands import run
from support.manual_text import ROOT


def copy_record(name):
    for suffix in (".cfg", ".dat"):
        shutil.copy(f"record{suffix}", f"{name}{suffix}")


def use_bank(example, scenario=None):
    """Another example as bank.toml, and with a scenario a record of it as record.cfg."""
    Path("bank.toml").unlink(missing_ok=True)
    assert run("init", "--example", example).exit_code == 0
    if scenario:
        Path("record.toml").write_text(scenario)
        for suffix in (".cfg", ".dat", ".json"):
            Path(f"record{suffix}").unlink()
        result = run("simulate", "bank.toml", "record.toml")
        assert result.exit_code == 0, result.output


def append(path, text):
    Path(path).write_text(f"{Path(path).read_text()}\n{text}\n")


def board_table(with_currents):
    """The installer's example, which has only voltages."""
    currents = "".join(f'I{phase} = {{ input = {number}, front_end = "ct-5a", ratio = 50 }}\n'
                       for number, phase in enumerate("ABC", 5))
    text = (ROOT / "deploy" / "board.toml").read_text()
    return text.replace("\n[board.status]", currents * with_currents + "\n[board.status]")


def record_the_template():
    """record.cfg, of the bank that a plain `caprelay init` is about to write."""
    assert run("init", "template.toml").exit_code == 0
    for suffix in (".cfg", ".dat", ".json"):
        Path(f"record{suffix}").unlink()
    assert run("simulate", "template.toml", "record.toml").exit_code == 0
