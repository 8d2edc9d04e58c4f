"""How many times faster than real time the whole example SVC runs, in CPU time on one core."""

import sys
import tempfile
import time
from pathlib import Path

from caprelay.drivers.station_bus.capture import open_capture
from caprelay.records.source import open_source, read_all
from caprelay.records.writer import write_record
from caprelay.relay.relay import Relay
from support.station_bus import streams_of, write_pcap
from support.svc import events_of, example, simulate_svc

SECONDS = 20
LEAST_SPEED = 100


def main():
    settings = example()
    simulation = simulate_svc(
        seconds=SECONDS,
        firing=[{"time_s": k, "angle_deg": 100 + 4 * k} for k in range(SECONDS)],
        failures=[{"bank": "filter-5th", "location": "A-left", "time_s": 4.5}],
        zone_faults=[{"zone": "bus", "phases": "AG", "start_s": 7.5, "end_s": 7.6}],
    )
    layout, block = simulation.layout, read_all(simulation)
    print(
        f"{len(settings.zones)} zones, {len(layout.analog)} channels, {layout.rate_hz:g} samples a second, {SECONDS} s"
    )
    with tempfile.TemporaryDirectory() as folder:
        record = write_record(Path(folder, "svc.cfg"), layout, [block], line_hz=settings.frequency_hz)
        capture = write_pcap(Path(folder, "svc.pcap"), streams_of(layout, block.analog))
        jobs = {
            "samples in memory": lambda: Relay(settings, layout).process(block),
            "from a COMTRADE record": lambda: events_of(settings, open_source(record)),
            "from a capture of 7 streams": lambda: events_of(
                settings, open_capture(capture, ids=settings.channel_ids(), options=settings.tables)
            ),
        }
        speeds = []
        for name, job in jobs.items():
            times_s = []
            for _ in range(3):
                started_s = time.process_time()
                events = job()
                times_s.append(time.process_time() - started_s)
            speeds.append(SECONDS / min(times_s))
            print(f"{name:<30}{speeds[-1]:6.0f} times real time, {len(events)} events")
    return int(min(speeds) < LEAST_SPEED)


if __name__ == "__main__":
    sys.exit(main())
