"""Times whichever caprelay is on the path, this one or the first release, for core_speed.py.

Usage: core_timer.py SIGNAL.npz BANK.toml... Each line of input names a job and a bank's number, and gets one of JSON.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from caprelay.relay.relay import Relay

try:
    from caprelay.common.samples import Block, Channel, Layout
    from caprelay.settings.file import load_settings
except ModuleNotFoundError:
    from caprelay.relay.settings import load_settings
    from caprelay.samples import Block, Channel, Layout


def pieces(analog, status, n_rows):
    return [Block(analog[k : k + n_rows], status[k : k + n_rows]) for k in range(0, len(analog), n_rows)]


def whole(relay, seconds):
    """The processor's time for all of the signal, and the failures that were found."""
    started_s = time.process_time()
    events = [event for second in seconds for event in relay.process(second)]
    return time.process_time() - started_s, sum(event.type == "element_failure" for event in events)


def each_sample(relay, samples):
    """The time of each, in microseconds. It includes Python's call."""
    if hasattr(relay.engine, "start"):  # as the service does; the release starts at its first sample
        relay.engine.start()
    process, clock, times_ns = relay.engine.process, time.perf_counter_ns, []
    for analog, status in samples:
        started_ns = clock()
        process(analog, status)
        times_ns.append(clock() - started_ns)
    return [time_ns / 1e3 for time_ns in times_ns]


def main():
    signal, banks = np.load(sys.argv[1]), [load_settings(Path(path)) for path in sys.argv[2:]]
    analog, status, rate_hz = signal["analog"], signal["status"], float(signal["rate_hz"])
    layout = Layout("signal", rate_hz, tuple(Channel(*each) for each in signal["channels"].tolist()),
                    tuple(signal["status_ids"].tolist()))
    samples = [(block.analog, block.status) for block in pieces(analog, status, 1)]
    seconds = pieces(analog, status, round(rate_hz))
    for job, number in map(str.split, sys.stdin):
        relay = Relay(banks[int(number)], layout)
        print(json.dumps(whole(relay, seconds) if job == "whole" else each_sample(relay, samples)), flush=True)


if __name__ == "__main__":
    main()
