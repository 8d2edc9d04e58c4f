"""Imports point one way, the trip path stands alone, and the public API stays as it was promised."""

import ast
import graphlib
import re
from functools import cache
from pathlib import Path

import pytest

import caprelay

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "firmware_py" / "caprelay"
COMPILED = ROOT / "ext" / "caprelay"
# A folder may import only from those before it.
ORDER = ["core", "locator", "protection", "common", "hw", "bank", "settings", "records", "drivers", "relay", "analysis",
         "reports", "simulator", "service", "bench", "lab", "_api", "cli", "__main__"]
TRIP_PATH = ["core", "locator", "protection"]


def names_in_python(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def names_in_cython(path):
    text = path.read_text()
    assert not re.search(r"^\s*from \.[\w.]* c?import ", text, re.MULTILINE), f"{path} has a relative import"
    for modules in re.findall(r"^\s*c?import ([^#\n]*)", text, re.MULTILINE):
        yield from re.findall(r"\bcaprelay[\w.]*", modules)
    for module, names in re.findall(r"^\s*from (caprelay[\w.]*) c?import (\([^)]*\)|.*)", text, re.MULTILINE):
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))


@cache
def import_graph():
    """Each module, and the modules that it imports, also inside functions and for type checking."""
    names = {}
    for top, patterns, read in ((PACKAGE, ("*.py", "*.pyi"), names_in_python),
                                (COMPILED, ("*.pyx", "*.pxd"), names_in_cython)):
        for path in (path for pattern in patterns for path in top.rglob(pattern)):
            module = ".".join(path.relative_to(top).with_suffix("").parts).removesuffix(".__init__")
            names.setdefault(module, set()).update(name.removeprefix("caprelay.") for name in read(path)
                                                   if name.startswith("caprelay."))
    del names["__init__"]  # it loads the public API only on first use
    return {module: {name if name in names else name.rpartition(".")[0] for name in imported} - {module, ""}
            for module, imported in names.items()}


def folder(module):
    return module.partition(".")[0]


def test_imports_point_one_way():
    assert [f"{module} -> {other}" for module, others in import_graph().items() for other in others
            if ORDER.index(folder(other)) > ORDER.index(folder(module))] == []


def test_no_files_import_each_other_in_a_cycle():
    assert set(graphlib.TopologicalSorter(import_graph()).static_order()) >= set(import_graph())


@pytest.mark.parametrize("own", TRIP_PATH)
def test_the_trip_path_imports_nothing_from_drivers_or_the_simulator(own):
    used = {folder(other) for module, others in import_graph().items() if folder(module) == own for other in others}
    assert "core" in used
    assert used <= set(TRIP_PATH)


@pytest.mark.parametrize("command", ["replay", "report"])
def test_offline_commands_do_not_import_the_service(command):
    reached, waiting = set(), [f"cli.{command}"]
    while waiting:
        reached.add(module := waiting.pop())
        waiting += import_graph().get(module, set()) - reached
    assert "reports" in map(folder, reached)
    assert "service" not in map(folder, reached)


def test_every_compiled_module_has_a_stub():
    assert ({path.relative_to(COMPILED).with_suffix("") for path in COMPILED.rglob("*.pyx")}
            == {path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.pyi")})


def test_the_public_api():
    assert caprelay.__all__ == ["Event", "InputError", "replay"]
    assert all(getattr(caprelay, name).__doc__ for name in caprelay.__all__)
