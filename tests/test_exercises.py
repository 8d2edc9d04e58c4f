"""Runs each exercise in docs/exercises as a student would, and checks its figures."""

import re
import shlex
from pathlib import Path

import pytest

from support.commands import run

PAGES = sorted((Path(__file__).parents[1] / "docs" / "exercises").glob("[0-9]*.md"))
STEP = re.compile(r"(?sm)^(Save this as|Add this to) `(.+?)`.*?```toml\n(.*?)```|```console\n(.*?)```")
FIGURE = re.compile(r"(?<![\w.])(-?\d+\.\d+)(?![\w…])")


def agrees(expected, line):
    """An ellipsis stands for any text. A figure may be off by one in its last digit, or by 0.05 %."""
    pieces = FIGURE.split(" ".join(expected.split()))
    pattern = r"(-?[\d.]+)".join(re.escape(text) for text in pieces[::2])
    pattern = pattern.replace("…\\ ", "(?:.* )?").replace("\\ …", "(?: .*)?").replace("…", ".*")
    match = re.fullmatch(pattern, " ".join(line.split()))
    return bool(match) and all(
        float(found) == pytest.approx(float(figure), rel=5e-4, abs=1.001 * 10.0 ** -len(figure.partition(".")[2]))
        for figure, found in zip(pieces[1::2], match.groups(), strict=True))


def check(command, expected):
    result = run(*shlex.split(command)[1:])
    assert result.exit_code == (2 if expected[:1] and expected[0].startswith("caprelay: ") else 0), result.output
    # In any order, since two elements that answer the same failure may swap places.
    lines = result.output.splitlines()
    for wanted in expected:
        assert any(agrees(wanted, line) for line in lines), f"{command}\nlacks: {wanted}\n{result.output}"


def test_the_comparison_tells_figures_apart():
    assert agrees("VA 17397.1 …", "VA   17398.2 -174.5")
    assert not agrees("VA 17397.1 …", "VA 17420.0 -174.5")
    assert not agrees("… 8 there", "1.2 s 9 there")


def test_there_are_five():
    assert len(PAGES) == 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_an_exercise_gives_its_figures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = page.read_text(encoding="utf-8")
    answers = page.with_name("answers.md").read_text(encoding="utf-8").split("\n## ")[int(page.name[0])]
    shown = []
    for verb, name, table, session in STEP.findall(steps):
        if verb:
            with open(name, "a" if verb.startswith("Add") else "x") as file:
                file.write("\n" + table)
        for exchange in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
            command, *expected = exchange.splitlines()
            check(command, expected)
            shown += " ".join(expected).split()
    figures = re.findall(r"\*\*(.+?)\*\*", answers)
    assert figures
    assert set(figures) <= set(shown)
