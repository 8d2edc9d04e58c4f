"""What the running service must not load, since each takes a megabyte or more of its 80."""

import os
import subprocess
import sys
from pathlib import Path

from caprelay.records.journal.query import Query
from caprelay.service.panel.server import serve_panel
from caprelay.settings.file import load_settings
from support.panel import ask
from support.running import bank_file, failures_in, played
from support.seasons import Season, at
from support.switched_years import SwitchedRelay


def live_through_failures(folder):
    """The slow estimator finds one over twelve days, and the locator another. The panel then draws both."""
    path, state = bank_file(folder), folder / "state"
    state.mkdir()
    settings = load_settings(path)
    past = SwitchedRelay(settings, Season(settings.bank(), 0, [(at(9, 5), "A", 1)]), state)
    for day in range(12):
        past.day(day, every_h=3)
    assert past.totals()["A"] == 1
    with played(path, state, "B@1.2") as service, serve_panel(service, "127.0.0.1:0") as url:
        assert failures_in(service.events(Query())) == [("B", 1, 1)]
        assert ask(url, "/page/long-trend").json["charts"]
        for route in ("/api/status", "/api/trend.csv", "/page/setup", "/page/live", "/page/waves"):
            assert ask(url, route).status == 200


def test_it_never_imports_masked_arrays(tmp_path):
    subprocess.run([sys.executable, __file__, tmp_path], check=True, timeout=300,
                   env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])})


if __name__ == "__main__":
    live_through_failures(Path(sys.argv[1]))
    assert "numpy.ma" not in sys.modules
