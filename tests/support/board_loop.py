"""Run on a fake board: the relay's loop until the script ends, with the GIL held throughout.

Arguments: the settings as JSON, the end in seconds, and a file for the samples. It prints events and health.
"""

import ctypes
import json
import sys

import numpy as np

from caprelay.cli._board import board_loop
from caprelay.relay.relay import Relay
from caprelay.relay.settings import parse_settings

settings = parse_settings(json.loads(sys.argv[1]))
loop = board_loop(settings)
relay = Relay(settings, loop.layout)
loop.start(relay.engine)
# PyDLL keeps the GIL during the call, as the most stuck Python thread would.
ctypes.PyDLL(None).fake_board_run_until(ctypes.c_double(float(sys.argv[2])))
loop.stop()
block = loop.read()
np.savez(sys.argv[3], analog=block.analog, status=block.status)
print(json.dumps({"events": [event.as_dict() for event in relay.drain()], "health": loop.health(),
                  "elapsed_s": relay.status()["elapsed_s"]}))
