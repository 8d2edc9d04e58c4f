"""Builds and tests a copy of the checkout, with each dependency at the lower bound that pyproject.toml gives it.

Arguments: a folder to work in, and then pytest's. The test tools have no bounds, and are as new as those allow.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def requirements() -> list[str]:
    metadata = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    extras = metadata["project"]["optional-dependencies"]
    tools = [each for each in extras.pop("test") if not each.startswith("caprelay")]
    needed = [*metadata["build-system"]["requires"], *metadata["project"]["dependencies"],
              *(each for group in extras.values() for each in group if not each.startswith("caprelay"))]
    if unbounded := [each for each in needed if not re.search("[>=]=", each)]:
        sys.exit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}.")
    return [each.replace(">=", "==") for each in needed] + tools


def main(folder: Path, *tests: str) -> int:
    source, python = folder / "source", folder / "venv/bin/python"
    source.mkdir(parents=True, exist_ok=True)
    subprocess.run(["sh", "-c", 'git ls-files -z | tar -c --null -T - | tar -x -C "$0"', source], cwd=CHECKOUT,
                   check=True)
    subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    for arguments in (requirements(), ["--no-deps", "--no-build-isolation", "-e", source]):
        subprocess.run([python, "-m", "pip", "install", "-q", *arguments], check=True)
    return subprocess.run([python, "-m", "pytest", "-q", *tests], cwd=source, check=False).returncode


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), *sys.argv[2:]))
