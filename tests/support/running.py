"""The relay in service: in this process on a simulated bank, or as `caprelay run` in another."""

import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

from caprelay.records.journal.file import read_journal
from caprelay.records.journal.query import Query
from caprelay.relay.events import LOCATED_TYPES, Event
from caprelay.service.paced import PacedLoop
from caprelay.service.service import Service
from caprelay.settings.file import load_settings
from support.simulate import samples, simulate
from support.waiting import wait_for

_BANK = """
[bank]
name = {name}
frequency_hz = 60
voltage_kv = 138
connection = "single-wye"
grounding = "ungrounded"
fusing = "internal"
series_groups = 4
parallel_units = 3

[unit]
voltage_kv = 21.6
element_uf = 1.5
series_groups = 4
parallel_elements = 12

[locator]
confirm_s = {confirm_s}

[channels]
va = "VA"
vb = "VB"
vc = "VC"
vn = "VN"
breaker = "52A"
"""
SIGNAL = {"snr_db": 80, "rate_hz": 1920}


def bank_file(folder, tables="", name="north", confirm_s=60):
    """By default no failure is confirmed within a test, so the journal's rows do not depend on its pace."""
    path = folder / "bank.toml"
    path.write_text(_BANK.format(name=json.dumps(name), confirm_s=confirm_s) + tables)
    return path


class Live:
    """A simulation that passes for live inputs: it has no date and no stated end."""

    def __init__(self, simulation):
        self.layout, self._block = replace(simulation.layout, start_utc=None, n_samples=None), samples(simulation)

    def blocks(self):
        yield self._block


def service_on(bank, source, state, speed=100, **options):
    return Service(load_settings(bank), PacedLoop(source, speed), state, **options)


@contextmanager
def played(bank, state, failures="", *disturbances, seconds=2.5, live=False, **options):
    """A started Service that has come to the end of a simulation."""
    simulation = simulate(bank, failures, *disturbances, seconds=seconds, **SIGNAL)
    with service_on(bank, Live(simulation) if live else simulation, state, **options) as service:
        wait_for(lambda: service.state == "finished")
        yield service


def stored_events(state, **filters):
    with read_journal(state) as journal:
        return list(journal.events(Query(**filters)))


def failures_in(events):
    return [(event["phase"], event["count"], event["total"]) for event in events if event["type"] in LOCATED_TYPES]


def totals(status, bank="north"):
    return [place["total"] for place in status["zones"][bank]["locator"]["locations"]]


def made_up_events(n_events, first=0, kind="alarm"):
    """Events as the service hands them to the journal."""
    return [
        Event(kind, "north", float(k), float(k), f"2026-06-01T12:00:{k % 60:02d}.000000Z", "ABC"[k % 3], count=1,
              total=1, details={"element": "test", "id": f"test-{k}", "clock_synchronised": True}).as_dict()
        for k in range(first, first + n_events)
    ]


class RunningRelay:
    """`caprelay run --json`, with its output in files beside the state folder."""

    def __init__(self, bank, record, state, *options, **popen):
        self._out, self._err = (state.parent / f"{state.name}.{name}" for name in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            arguments = ["run", bank, *(["--source", record] if record else []), "--state", state, "--json", *options]
            self.process = subprocess.Popen([sys.executable, "-m", "caprelay", *map(str, arguments)],
                                            **{"stdout": out, "stderr": err, **popen})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def events(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    def log(self):
        return self._err.read_text()

    def wait_for_log(self, text):
        wait_for(lambda: self.process.poll() is not None or text in self.log())
        assert text in self.log(), self.log()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()
