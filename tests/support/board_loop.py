"""Run on a fake board: the relay's loop until the script ends, with the GIL held throughout.

Arguments: the settings as JSON, the end in seconds, a file for the samples, and when the set-up is over.
It prints events and health.
"""

import ctypes
import json
import sys
import time

import numpy as np

from caprelay.relay.relay import Relay
from caprelay.service.assembly.board import board_loop
from caprelay.settings.file import parse_settings

settings = parse_settings(json.loads(sys.argv[1]))
loop = board_loop(settings)
relay = Relay(settings, loop.layout)
loop.start(relay.engine)
# The thread needs the GIL once, to begin. The script starts out ending at this same time, and Python waits until it
# has, so the loop always pauses at one virtual instant. If Python could move the end first, it would race the loop
# there, and the pause, which shifts the heartbeat's edges, would come or not with the speed of the machine.
ctypes.CDLL(None).fake_board_run_until(ctypes.c_double(float(sys.argv[4])))
others_s = time.process_time() - time.thread_time()
# PyDLL keeps the GIL during the call, as the most stuck Python thread would.
ctypes.PyDLL(None).fake_board_run_until(ctypes.c_double(float(sys.argv[2])))
cpu_s = time.process_time() - time.thread_time() - others_s
loop.stop()
blocks = list(iter(loop.read, None))
np.savez(sys.argv[3], analog=np.vstack([b.analog for b in blocks]), status=np.vstack([b.status for b in blocks]))
print(json.dumps({"events": [event.as_dict() for event in relay.drain()], "health": loop.health(),
                  "elapsed_s": relay.status()["elapsed_s"], "cpu_s": cpu_s}))
