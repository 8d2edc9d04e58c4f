"""CPU time of the real-time thread for one sample, and of the core's slowest pass."""

import tempfile
import time

import numpy as np

from caprelay.relay.relay import Relay
from caprelay.settings.file import parse_settings
from support.banks import document
from support.board_rig import Rig
from support.simulate import samples, simulate

PROTECTION = {"protection": {name: {} for name in ("59C", "59", "50P", "51P", "49", "60N", "close_inhibit")}}
BANKS = {
    "8 inputs, one ADS131M08": document("va vb vc vn ia ib ic in breaker", "double-wye", tables=PROTECTION),
    "11 inputs, two chips": document("va vb vc vn ia ib ic in iha ihb ihc breaker", "double-wye", tables=PROTECTION),
}
FAILURES, FAULT = "Al@1.1 Br*2@1.5 Cl@1.5", ("fault", 1.8, 1.9, "AG")


def thread_us(bank):
    """It includes the chip models, and leaves out the kernel."""
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(folder, bank, simulate(bank, rate_hz=12_000, seconds=0.5))
        rig.board.set(log_lines=0)
        run = rig.run(end_s=60)
    return 1e6 * run.cpu_s / run.health["samples"]


def passes_us(bank):
    """The core's time for each protection pass with its samples: the least of five runs, to shed interruptions."""
    source = simulate(bank, FAILURES, FAULT, rate_hz=4000, seconds=2.5)
    block, runs = samples(source), []
    for _ in range(5):
        engine = Relay(parse_settings(bank), source.layout).engine
        step, times_ns = engine.context.measurement.tick_samples, []
        for first in range(0, len(block), step):
            analog, status = block.analog[first : first + step], block.status[first : first + step]
            start_ns = time.perf_counter_ns()
            engine.process(analog, status)
            times_ns.append(time.perf_counter_ns() - start_ns)
        runs.append(times_ns)
    return np.min(runs, axis=0) / 1e3, step


for name, bank in BANKS.items():
    times_us, step = passes_us(bank)
    print(f"{name}: thread {thread_us(bank):.2f} us a sample, of which the core {times_us.mean() / step:.2f}; "
          f"a pass of {step} samples takes {np.median(times_us):.1f} us, and at worst {times_us.max():.0f}")
