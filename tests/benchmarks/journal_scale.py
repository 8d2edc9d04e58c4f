"""Drain a backlog of 10,000 events beside a running loop, then start and question a journal of a million."""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.service.control import ask
from caprelay.service.journal.journal import Journal
from support.commands import json_lines, run
from support.mosquitto import Mosquitto
from support.running import RunningRelay, bank_file, made_up_events, stored_events
from support.simulate import save, simulate
from support.waiting import free_port, wait_for

N_BACKLOG, N_LARGE, LIMIT_S = 10_000, 1_000_000, 2.0
QUESTIONS = (["status"], ["events"], ["events", "--type", "element_failure"], ["events", "--until", "2020-01-01"],
             ["events", "--phase", "B", "--last", "1000", "--csv"])


def fill(state, n_events):
    state.mkdir()
    with closing(Journal(state)) as journal:
        for first in range(0, n_events, 10_000):
            journal.commit(made_up_events(10_000, first), {})


def status(state):
    with suppress(InputError):
        return ask(state, "status")


def drain(folder, bank, record):
    fill(state := folder / "backlog", N_BACKLOG)
    with Mosquitto(folder) as broker:
        listener = broker.subscribe(topic="caprelay/+/event")
        with RunningRelay(bank, record, state, "--mqtt", broker.url) as relay:
            wait_for(lambda: listener.messages)
            began_s = time.monotonic()
            wait_for(lambda: len(listener.messages) >= N_BACKLOG)
            took_s, now = time.monotonic() - began_s, status(state)
            relay.wait_for_log("has ended")
            stored = stored_events(state)
            wait_for(lambda: len(listener.messages) >= len(stored))
            loop = status(state)["service"]["loop"]
            peak_kb = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{relay.process.pid}/status").read_text())[1]
    replayed = json_lines(run("replay", bank, record, "--json").stdout)
    in_order = listener.bodies("event") == stored
    same = [event["reported_s"] for event in stored[N_BACKLOG:]] == [event["reported_s"] for event in replayed]
    print(f"{N_BACKLOG} events drained in {took_s:.1f} s, by {now['elapsed_s']:.1f} s into the record; "
          f"in order: {in_order}")
    print(f"the loop's events as in replay: {same}; its worst lateness {loop['worst_late_s'] * 1e3:.0f} ms")
    print(f"peak resident memory with MQTT and Modbus: {int(peak_kb) * 1024 / 1e6:.0f} MB")
    return in_order and same


def question(folder, bank, record):
    fill(state := folder / "large", N_LARGE)
    print(f"{N_LARGE} events take {(state / 'journal.sqlite').stat().st_size / 1e6:.0f} MB")
    began_s = time.monotonic()
    with RunningRelay(bank, record, state):
        wait_for(lambda: status(state))
        times_s = {"start, to the first answer": time.monotonic() - began_s}
        for arguments in QUESTIONS:
            began_s = time.monotonic()
            subprocess.run([sys.executable, "-m", "caprelay", *arguments, "--state", state], check=True,
                           capture_output=True)
            times_s[" ".join(arguments)] = time.monotonic() - began_s
    for name, time_s in times_s.items():
        print(f"{time_s:6.2f} s  {name}")
    return max(times_s.values()) < LIMIT_S


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bank = bank_file(folder, f"[modbus]\nlisten = {json.dumps(f'127.0.0.1:{free_port()}')}\n")
        record = save(simulate(bank, "A@0.7 B@1.2 C@2 A@4", seconds=25, rate_hz=4000, snr_db=80), folder / "record")
        return not all([drain(folder, bank, record), question(folder, bank, record)])


if __name__ == "__main__":
    sys.exit(main())
