"""A replay loads nothing that it does not use."""

import os
import subprocess
import sys

from caprelay.bank.examples import example_path
from caprelay.settings.file import load_settings
from support.simulate import save, simulate

UNUSED = {"numpy.ma", "rich", "concurrent.futures", "caprelay.relay.svc.assemble"}


def test_a_plain_replay_imports_none_of_the_slow_extras_and_its_output_is_whole(tmp_path):
    bank = example_path("single-wye")
    record = save(simulate(load_settings(bank), "B@1", seconds=1.5), tmp_path / "r", data_format="BINARY")
    script = "import sys\ntry: import caprelay.__main__\nfinally: print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script, "replay", bank, record], capture_output=True, text=True,
                            check=True, env=os.environ | {"PYTHONUNBUFFERED": ""}).stdout
    assert "1 element failed in phase B" in output
    assert UNUSED & set(output.splitlines()[-1].split()) == set()
