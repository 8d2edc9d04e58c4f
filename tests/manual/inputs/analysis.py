from pathlib import Path

from support.commands import run
from support.series_line import Fault, solve, write_ends


def prepare():
    assert run("init", "double.toml", "--example", "double-wye").exit_code == 0
    Path("fault.toml").write_text('seconds = 0.4\ndisturbances = [{ kind = "fault", phases = "AG", start_s = 0.2 }]\n')
    assert run("simulate", "double.toml", "fault.toml").exit_code == 0
    ends = write_ends(Path(), *solve(Fault("AG", 10, 60, True)), seed=1)
    for path, name in zip(ends, ("north", "south"), strict=True):
        for suffix in (".cfg", ".dat"):
            path.with_suffix(suffix).rename(name + suffix)
