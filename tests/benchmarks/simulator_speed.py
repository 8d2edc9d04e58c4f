"""How many times faster than real time the simulator runs, with drift, wander and noise."""

import time

from support.connections import connection
from support.simulate import simulate

SECONDS = 300
BANKS = {"wye": "va vb vc vn", "double": "va vb vc vn ia ib ic in", "h-bridge": None}

for name, wired in BANKS.items():
    sun = {"kind": "sun", "start_s": 0, "end_s": 3600, "phases": "A", "change_pu": 0.015}
    simulation = simulate(connection(name, wired), "", sun, seconds=SECONDS, rate_hz=4000, wander_hz=0.02)
    started_s = time.process_time()
    n_samples = sum(len(block) for block in simulation.blocks())
    print(f"{name}, {len(simulation.layout.analog)} channels at 4 kHz: "
          f"{n_samples / 4000 / (time.process_time() - started_s):.0f} times real time")
