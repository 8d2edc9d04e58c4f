"""`caprelay --help`."""

import subprocess
import sys

import click

from caprelay.cli._help import OTHER
from caprelay.cli.main import caprelay
from support.commands import run


def test_every_command_stands_in_a_group_with_its_whole_summary():
    text, context = " ".join(run("--help").stdout.split()), click.Context(caprelay)
    assert OTHER not in text, "add the command to GROUPS in cli/_help.py"
    for name in caprelay.list_commands(context):
        first_paragraph = caprelay.get_command(context, name).help.partition("\n\n")[0]
        assert f" {name} {' '.join(first_paragraph.split())}" in text
    assert text.index("Study records:") < text.index(" replay ") < text.index("Test a relay:")


def test_the_list_imports_no_command():
    script = ("import sys; from caprelay.cli.main import caprelay; caprelay(['--help'], standalone_mode=False); "
              "print('loaded:', *sorted(m for m in sys.modules if m.startswith(('caprelay.cli.', 'numpy'))))")
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert [word for word in output.splitlines()[-1].split() if "._" not in word] == ["loaded:", "caprelay.cli.main"]
