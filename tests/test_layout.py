"""Imports point one way, and the public API stays as it was promised."""

import ast
import re
from pathlib import Path

import caprelay

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "firmware_py" / "caprelay"
LEVELS = [
    {"__main__"}, {"cli"}, {"__init__"}, {"_api"},
    {"service", "bench", "analysis"},
    {"_sources"},
    {"relay", "drivers", "records"},
    {"markup"},
    {"bank", "hw"},
    {"samples", "tables", "textfile"},
    {"core"},
    {"errors"},
]
LEVEL = {name: depth for depth, names in enumerate(LEVELS) for name in names}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in sorted(PACKAGE.rglob("*.py*")):
        if path.suffix in (".py", ".pyi"):
            own = path.relative_to(PACKAGE).parts[0].partition(".")[0]
            others = {name.split(".")[1] for name in imported(path) if name.startswith("caprelay.")} - {own}
            wrong += [f"{path.relative_to(PACKAGE)} -> {other}" for other in others if LEVEL[other] <= LEVEL[own]]
    assert wrong == []


def test_the_compiled_core_imports_nothing_above_it():
    sources = sorted((ROOT / "ext").rglob("*.p[yx][xd]"))
    assert sources
    assert [path.name for path in sources if re.search(r"(from|import) caprelay\.(?!core\b)", path.read_text())] == []


def test_every_compiled_module_has_a_stub():
    assert {path.stem for path in (ROOT / "ext").rglob("*.pyx")} == {path.stem for path in PACKAGE.glob("core/*.pyi")}


def test_the_public_api():
    assert caprelay.__all__ == ["Event", "InputError", "replay"]
    assert all(getattr(caprelay, name).__doc__ for name in caprelay.__all__)
