"""An independent DNP3 master: opendnp3, in a process of its own, which reports as JSON lines.

Its callbacks and its shutdown both want the GIL, so it is ended by a kill, as a master that loses power is.
"""

import json
import os
import subprocess
import sys
import threading
from datetime import datetime
from typing import NamedTuple

from support.waiting import wait_for

FIRST_EVENT_INDEX = 20
EVENT_FIELDS = ("type", "zone", "location", "phase", "count", "total", "of_fuses", "was_confirmed",
                "clock_synchronised", "sequence", "function", "stage")


def utc_ms(event):
    return round(datetime.fromisoformat(event["time"]).timestamp() * 1e6) // 1000


class Heard(NamedTuple):
    kind: str  # BI or AI
    index: int
    value: float
    flags: int
    is_event: bool
    utc_ms: int
    form: str  # such as Group30Var5
    unsolicited: bool


class Master:
    """It starts with an integrity poll and enables unsolicited responses. With `poll_ms` it also polls for events."""

    def __init__(self, port, poll_ms=0):
        self.heard, self.commands = [], []
        self._process = subprocess.Popen([sys.executable, "-m", __name__, str(port), str(poll_ms)], text=True,
                                         stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                         env=os.environ | {"PYTHONPATH": os.path.dirname(os.path.dirname(__file__))})
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._reader.join()
        self._process.communicate()

    def _read(self):
        for line in self._process.stdout:
            if line.startswith("[") and line.endswith("\n"):
                self.heard += [Heard(*each) for each in json.loads(line)]
            elif line.startswith("command"):
                self.commands.append(line.split()[1])

    def tell(self, *words):
        print(*words, file=self._process.stdin, flush=True)

    def statics(self):
        """After the first integrity poll, by kind and index."""
        wait_for(lambda: any(each.index >= 50000 and not each.is_event for each in self.heard[:]))
        return {(each.kind, each.index): each for each in self.heard[:] if not each.is_event}

    def changes(self, kind, index):
        return [each for each in self.heard[:] if each.is_event and (each.kind, each.index) == (kind, index)]

    def events(self):
        """The journal's events as they came, repeats included. The sequence ends each."""
        events, fields = [], {}
        for each in self.heard[:]:
            if each.is_event and each.kind == "AI" and 0 <= each.index - FIRST_EVENT_INDEX < len(EVENT_FIELDS):
                fields[name := EVENT_FIELDS[each.index - FIRST_EVENT_INDEX]] = round(each.value)
                if name == "sequence":
                    events.append(fields | {"utc_ms": each.utc_ms})
                    fields = {}
        return events


def _run(port, poll_ms):
    import opendnp3 as dnp3

    class Handler(dnp3.ISOEHandler):
        def BeginFragment(self, info):
            self.unsolicited, self.found = info.unsolicited, []

        def Process(self, info, values):
            self.found += [("BI" if isinstance(each.value, dnp3.Binary) else "AI", each.index, each.value.value,
                            each.value.flags.value, info.isEventVariation, each.value.time.value, info.gv.name,
                            self.unsolicited) for each in values]

        def EndFragment(self, _):
            print(json.dumps(self.found), flush=True)

    class Application(dnp3.IMasterApplication):
        pass

    milliseconds = dnp3.TimeDuration.Milliseconds
    manager, handler, application = dnp3.DNP3Manager(1), Handler(), Application()
    retry = dnp3.ChannelRetry(milliseconds(50), milliseconds(50))
    retry.reconnectDelay = milliseconds(50)
    channel = manager.AddTCPClient("relay", dnp3.LogLevels(0), retry, [dnp3.IPEndpoint("127.0.0.1", port)],
                                   "127.0.0.1", None)
    config = dnp3.MasterStackConfig()
    config.link.LocalAddr, config.link.RemoteAddr = 1, 10
    config.master.taskRetryPeriod = milliseconds(200)
    master = channel.AddMaster("master", handler, application, config)
    if poll_ms:
        master.AddClassScan(dnp3.ClassField.AllEventClasses(), milliseconds(poll_ms), handler)
    master.Enable()
    for line in sys.stdin:
        match line.split():
            case ["read", group, variation, start, stop]:
                master.ScanRange(dnp3.GroupVariationID(int(group), int(variation)), int(start), int(stop), handler)
            case ["operate"]:
                master.DirectOperate(dnp3.ControlRelayOutputBlock(dnp3.OperationType.LATCH_ON), 0,
                                     lambda result: print("command", result.to_list()[0].state.name, flush=True))
    os._exit(0)


if __name__ == "__main__":
    _run(*map(int, sys.argv[1:]))
