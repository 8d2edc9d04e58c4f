from pathlib import Path

from caprelay.settings.file import load_settings
from support.running import played
from support.seasons import Season, at, every
from support.simulate import save, simulate
from support.switched_years import SwitchedRelay


def prepare():
    settings = load_settings("bank.toml")
    save(simulate(settings, "C*2@0.001", seconds=0.1), Path("later"))
    season = Season(settings.bank(), 0, [(at(10, 5), "B", 1)])
    Path("records").mkdir()
    for time_s in every(15, 16):
        season.save(Path("records"), time_s)
    with played(Path("bank.toml"), Path("state"), seconds=0.5):
        pass
    SwitchedRelay(settings, season, Path("state")).day(0, every_h=5)
