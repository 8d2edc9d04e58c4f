"""A failure and its confirmation make one line in the running relay's text."""

import subprocess
import sys

from caprelay.service.console import answer
from support.running import SIGNAL, bank_file, played, stored_events
from support.simulate import save, simulate
from support.waiting import wait_for

FAILED = "1 element failed in phase B"


def test_the_console_lists_a_confirmed_failure_once(tmp_path):
    with played(bank_file(tmp_path, confirm_s=0.5), tmp_path / "state", "B@1.2") as service:
        wait_for(lambda: stored_events(tmp_path / "state", types=("failure_confirmed",)))
        assert sum(FAILED in line for line in answer(service, "events", maintenance=False)) == 1


def test_run_prints_no_line_for_a_confirmation(tmp_path):
    bank = bank_file(tmp_path, confirm_s=0.5)
    record = save(simulate(bank, "B@1.2 C@2.3", seconds=2.5, **SIGNAL), tmp_path / "record.cfg")
    command = [sys.executable, "-m", "caprelay", "run", bank, "--source", record, "--speed", "50", "--state", "state"]
    lines = []
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as relay:
        try:
            for line in relay.stdout:
                lines.append(line)
                if "phase C" in line:
                    break
        finally:
            relay.terminate()
    assert stored_events(tmp_path / "state", types=("failure_confirmed",))
    assert sum(FAILED in line for line in lines) == 1
