"""`caprelay run` in a process of its own, forked from one that has done the imports, which are most of a start."""

import multiprocessing
import os
import sys

from caprelay.cli.main import main
from support.running import RunningRelay

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["caprelay.cli.run", "caprelay.service.mqtt.publisher",
                               "caprelay.service.scada.dnp3.outstation", "support.forked_relay"])


def _run(arguments, out, err):
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = ["caprelay", *arguments]
    main()


class _Process:
    """As much of Popen as RunningRelay uses."""

    def __init__(self, *arguments):
        self._process = _FORKS.Process(target=_run, args=arguments, daemon=True)
        self._process.start()
        self.kill, self.terminate = self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout_s=None):
        self._process.join(timeout_s)
        return self.poll()


class ForkedRelay(RunningRelay):
    def __init__(self, bank, record, state, *options):
        self._out, self._err = (state.parent / f"{state.name}.{name}" for name in ("out", "err"))
        self._out.write_text("")
        self._err.write_text("")
        arguments = ["run", bank, "--source", record, "--state", state, "--json", *options]
        self.process = _Process(list(map(str, arguments)), self._out, self._err)
