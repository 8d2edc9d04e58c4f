"""Every page of the manual, followed from top to bottom in a folder of its own.

The folder starts with bank.toml (the single-wye example), record.cfg (one element in B at 1.2 s), examples/ and hw/.

| Block | What the test does |
|---|---|
| sh | runs each line, which must succeed |
| console | runs each `$` line, and finds the lines under it in the output, in order; `…` stands for any text |
| after "Save this as `NAME`" or "Add this to `NAME`" | writes it to that file |
| other toml | loads it: as a scenario, a rig, a settings file, or a part of bank.toml |
| json, python | parses it; runs it, with its test functions |

A page that needs more has a file inputs/PAGE.py, which may define:

| Name | Meaning |
|---|---|
| `prepare()` | makes the files that the page takes for granted, in the current folder |
| `board(folder, words)` | a FakeBoard for that command, or None for the usual choice |
| `load(text)` | true if it has checked that toml block itself |
| `statuses(line)` | other exit statuses that are right for that command |
| `REPLACE` | text in commands that the reader must replace, and the test's own |
| `RELAY_PORT` | where the page's other programs talk to a relay that it does not start |
| `NOT_RUN` | the start of each command that cannot run here, and the reason |
"""

import re
import runpy
import shutil
from pathlib import Path

import click
import pytest

from caprelay.cli.main import caprelay
from support.commands import run
from support.manual_session import Session
from support.manual_text import FENCE, PAGES, ROOT, agrees, blocks, exchanges, first_missing

EXERCISES = ROOT / "docs" / "exercises"
RUN = ("sh", "console", "toml", "json", "python", "csv")


def name_of(page):
    return "hw" if page.parent.name == "hw" else page.stem.replace("-", "_")


@pytest.fixture(scope="module")
def usual_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    (folder / "record.toml").write_text('seconds = 2.4\nsnr_db = 80\nfailures = [{ time_s = 1.2, location = "B" }]\n')
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run("init", "--example", "single-wye").exit_code == 0
        assert run("simulate", "bank.toml", "record.toml").exit_code == 0
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if any(block.language in RUN for block in blocks(page))],
                         ids=name_of)
def test_a_page_does_what_it_says(page, usual_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CAPRELAY_STATE", "state")
    if page.parent != EXERCISES:  # which start in an empty folder
        shutil.copytree(usual_files, tmp_path, dirs_exist_ok=True)
        for name in ("examples", "hw"):
            shutil.copytree(ROOT / name, name)
        if re.search(r"caprelay init( bank\.toml)? *(#|--|\n)", "".join(block.text for block in blocks(page))):
            Path("bank.toml").unlink()
    source = Path(__file__).with_name("inputs") / f"{name_of(page)}.py"
    inputs = runpy.run_path(str(source)) if source.exists() else {}
    inputs.get("prepare", lambda: None)()
    with Session(inputs, whole=page.parent == EXERCISES) as session:
        for block in blocks(page):
            session.follow(block)


def test_the_answers_quote_figures_that_the_exercises_show():
    pages, answers = sorted(EXERCISES.glob("[0-9]*.md")), (EXERCISES / "answers.md").read_text().split("\n## ")[1:]
    assert len(pages) == 5
    for page, answer in zip(pages, answers, strict=True):
        shown = " ".join(line for block in blocks(page) if block.language == "console"
                         for _, lines in exchanges(block) for line in lines).split()
        assert set() < set(re.findall(r"\*\*(.+?)\*\*", answer)) <= set(shown), page.name


def test_commands_and_options_named_in_sentences_exist():
    context, unknown = click.Context(caprelay), []
    for page in PAGES:
        for name, rest in re.findall(r"`(?:sudo )?caprelay ([a-z-]+)([^`]*)`", FENCE.sub("", page.read_text())):
            command = caprelay if name.startswith("-") else caprelay.get_command(context, name)
            known = command and {option for each in command.get_params(context) for option in each.opts}
            if not command or not set(re.findall(r"(?<!\S)--?[a-z][\w-]*", f"{name} {rest}")) <= known:
                unknown.append(f"{page.name}: caprelay {name}{rest}")
    assert unknown == []


def test_the_comparison_tells_figures_order_and_omissions_apart():
    assert agrees("VA 17397.1 …", "VA   17398.2 -174.5")
    assert not agrees("VA 17397.1 …", "VA 17420.0 -174.5")
    assert first_missing(["a", "c"], "a\nb\nc") is None
    assert first_missing(["c", "a"], "a\nb\nc") == "a"
    assert first_missing(["a", "c"], "a\nb\nc", whole=True) == "c"
    assert first_missing(["a", "…", "c"], "a\nb\nc", whole=True) is None
    assert first_missing(["a", "b"], "a\nb\nc", whole=True)
