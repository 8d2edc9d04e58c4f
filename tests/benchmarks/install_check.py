"""The whole installer under a scratch root, then the installed command on a modelled board."""

import subprocess
import sys
import tempfile
from pathlib import Path

from support.board_files import board_with, polar
from support.scratch_root import install, scratch_root

with tempfile.TemporaryDirectory() as name:
    root = scratch_root(Path(name, "card"), "pi4")
    result = install(root, *sys.argv[1:])
    print(result.stdout, result.stderr, sep="", end="")
    result.check_returncode()
    board = board_with(name, [polar(66.4, angle_deg) for angle_deg in (0, -120, 120)])
    for command, *options in (["doctor"], ["meter", "--once"]):
        subprocess.run([root / "opt/caprelay/venv/bin/caprelay", command, root / "etc/caprelay/relay.example.toml",
                        *options], env=board.environment(), check=True)
    install(root, "--uninstall").check_returncode()
    assert not (root / "opt/caprelay").exists()
