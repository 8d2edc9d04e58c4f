"""Resident memory of `caprelay run` over an accelerated day, on a modelled board with a broker and the panel.

Memory is locked as in service. The figures include the chip model and its signal, about 1 MB. Arguments: the
hours, and how many times real time. A higher speed makes each read larger, which raises the peak.
"""

import compileall
import json
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np

import caprelay
from caprelay.bank.examples import example_path
from support.fake_board import FakeBoard
from support.memory import megabytes
from support.mosquitto import Mosquitto
from support.scratch_root import CHECKOUT
from support.simulate import samples, simulate
from support.waiting import free_port

UNIT = (CHECKOUT / "deploy/caprelay.service").read_text()
UNIT_ENVIRONMENT = dict(re.findall(r"^Environment=(\w+)=(.*)", UNIT, re.MULTILINE))
LIMIT_MB, MOST_GROWTH_MB = 80, 2
# 50P is set to trip whenever the breaker's input drops, so that events and oscillography flow.
PROTECTION = """
[protection]
50P = { pickup_pu = 0.5, block = "52A" }
""" + "".join(f"{name} = {{}}\n" for name in ("59C", "59", "51P", "49", "60N", "close_inhibit"))


def wire(folder, hours, speed):
    """A double wye that is switched off for a while every half hour, and whose loop stalls every hour."""
    board, bank = FakeBoard(folder, adc1="ads131m08"), example_path("double-wye")
    source = simulate(bank, rate_hz=12_000, seconds=0.4, offset_hz=0)
    analog = samples(source).analog
    ratios = 2 * np.abs(analog).max(axis=0)
    board.play(analog / ratios, 12_000)
    board.set(end_s=3600 * hours, log_lines=0, lock_memory=1, speed=speed, crc_error_share=1e-4)
    board.input_at(0, "in1", False)
    for start_s in range(900, round(3600 * hours), 1800):
        board.input_at(start_s, "in1", True)
        board.input_at(start_s + 400, "in1", False)
        board.at(start_s + 800, "stall", 2 * (start_s % 3600 == 900))
    inputs = "".join(f'{channel.id} = {{ input = {k + 1}, front_end = "direct", ratio = {ratios[k]} }}\n'
                     for k, channel in enumerate(source.layout.analog))
    (folder / "relay.toml").write_text(f'{bank.read_text()}{PROTECTION}[board.analog]\n{inputs}[board.status]\n'
                                       '52A = "in1"\n[board.contacts]\ntrip = "out1"\nalarm = "out3"\n')
    return board


def main(hours=24.0, speed=150.0):
    compileall.compile_dir(caprelay.__path__[0], quiet=1)  # as pip does; compiling at start-up would leave its heap
    with tempfile.TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        board, address, resident_mb = wire(folder, hours, speed), f"127.0.0.1:{free_port()}", []
        with (folder / "events").open("w") as events:
            relay = subprocess.Popen([sys.executable, "-m", "caprelay", "run", folder / "relay.toml", "--state",
                                      folder / "state", "--mqtt", broker.url, "--http", address, "--json"],
                                     env=board.environment() | UNIT_ENVIRONMENT, stdout=events)
        try:
            while len(resident_mb) < 8 and relay.poll() is None:
                time.sleep(1)
                try:
                    with urllib.request.urlopen(f"http://{address}/api/status", timeout=60) as answer:
                        elapsed_h = json.load(answer)["elapsed_s"] / 3600
                except OSError:
                    continue
                if elapsed_h > (len(resident_mb) + 1) * hours / 8 - 0.001:
                    resident_mb.append(megabytes(relay.pid))
                    print(f"{elapsed_h:5.1f} h  {resident_mb[-1]:.1f} MB", flush=True)
            peak_mb = megabytes(relay.pid, "VmHWM")
        finally:
            relay.send_signal(signal.SIGTERM)
            relay.wait()
        growth_mb, n_events = resident_mb[-1] - resident_mb[0], len((folder / "events").read_text().splitlines())
        n_records = len(list(folder.rglob("*.cfg")))
    print(f"peak {peak_mb:.1f} MB, growth {growth_mb:+.1f} MB, {n_events} events, {n_records} records")
    return peak_mb > LIMIT_MB or growth_mb > MOST_GROWTH_MB


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
