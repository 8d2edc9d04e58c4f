import contextlib
import shutil

import pytest

from compatibility.programs import COMMANDS, ask
from compatibility.shapes import VERSION_1


@pytest.fixture(scope="session")
def printed(tmp_path_factory):
    """What one of COMMANDS prints. Each runs once, in a copy of the stored files."""
    folder, outputs = shutil.copytree(VERSION_1, tmp_path_factory.mktemp("commands") / "files"), {}

    def output(command):
        if "made.cfg" in command and not command.startswith("simulate"):
            output(next(each for each in COMMANDS if each.startswith("simulate")))
        if command not in outputs:
            with contextlib.chdir(folder):
                outputs[command] = ask(*command.split())
        return outputs[command]

    return output
