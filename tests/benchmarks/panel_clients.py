"""Does the loop lose anything while fifty clients use the panel?

Two loops are tried. The paced loop is a Python thread on the wall clock, so it is the one that clients could
hold up. The ADC loop is the compiled one, on a modelled board whose time keeps pace with the wall clock; there
clients could only starve the thread that empties its ring.
"""

import asyncio
import json
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from caprelay.bank.examples import example_path
from caprelay.common.samples import Block
from caprelay.service.paced import PacedLoop
from caprelay.service.panel.server import serve_panel
from caprelay.service.service import Service
from caprelay.settings.file import load_settings
from support.board_rig import Rig
from support.panel import ask
from support.simulate import samples, simulate
from support.waiting import wait_for

N_CLIENTS = 50
SECONDS = float(sys.argv[1]) if sys.argv[1:] else 20.0
BLOCK_S = 0.01
LOST_AFTER_S = 0.1  # a block this late counts as lost, although the paced loop itself would wait
RATE_HZ = 4000
# A page on its busiest view asks for these every 0.3 s.
PAGE_PATHS = ["/page/live", "/page/waves"]
ALL_PATHS = [*PAGE_PATHS, "/", "/api/status", "/api/events", "/page/setup", "/page/trends?span=10+min"]
LOADS = {"no clients": None, "50 pages": 0.15, "50 without pause": 0.0}


async def client(url, number, pause_s, waits_s):
    """Without a pause, it asks for everything and varies its queries, so that the shared answers help less."""
    place = urlsplit(url)
    reader, writer = await asyncio.open_connection(place.hostname, place.port)
    paths = PAGE_PATHS if pause_s else [*ALL_PATHS, f"/api/events?limit={number + 1}",
                                        *[f"/page/record?before={2 + number // 5}"] * (number % 5 == 0)]
    await asyncio.sleep(pause_s * number / N_CLIENTS)
    for path in cycle(paths):
        asked_s = time.monotonic()
        writer.write(f"GET {path} HTTP/1.1\r\nHost: {place.netloc}\r\nAccept-Encoding: gzip\r\n\r\n".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))
        assert head.startswith(b"HTTP/1.1 200") or "record" in path, head
        waits_s.append(time.monotonic() - asked_s)
        await asyncio.sleep(pause_s)


async def crowd(url, pause_s):
    waits_s = []
    clients = [client(url, number, pause_s, waits_s) for number in range(N_CLIENTS * (pause_s is not None))]
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(asyncio.sleep(2 * SECONDS), *clients), SECONDS)
    return waits_s


def load(url, pause_s):
    waits_s = asyncio.run(crowd(url, pause_s))
    return (f"{len(waits_s) / SECONDS:5.0f} answers/s, 99 % within {1e3 * np.percentile(waits_s, 99):4.0f} ms"
            if waits_s else "")


class Stopwatch:
    """A live source that notes how late each block is asked for."""

    def __init__(self, simulation):
        self.layout, self._block = replace(simulation.layout, start_utc=None, n_samples=None), samples(simulation)
        self.late_s = []

    def blocks(self):
        size, started_s = round(BLOCK_S * RATE_HZ), time.monotonic()
        for start in range(0, len(self._block), size):
            self.late_s.append(time.monotonic() - started_s - start / RATE_HZ)
            yield Block(self._block.analog[start : start + size], self._block.status[start : start + size])


def paced_loop(pool, folder, settings):
    source = Stopwatch(simulate(settings, "Al@1.2 Br@2.2 Cl@3.2", rate_hz=RATE_HZ, seconds=len(LOADS) * SECONDS + 30))
    n_lost = 0
    with Service(settings, PacedLoop(source), folder / "paced") as service, serve_panel(service, "0") as url:
        wait_for(lambda: service.status()["elapsed_s"] > 5)
        for name, pause_s in LOADS.items():
            first, cpu_s = len(source.late_s), time.process_time()
            served = pool.apply(load, (url, pause_s))
            late_s = np.array(source.late_s[first:])
            n_lost += (lost := int((late_s > LOST_AFTER_S).sum()))
            print(f"paced loop, {name:17} {lost} of {len(late_s)} blocks lost, latest by {1e3 * late_s.max():4.1f} ms, "
                  f"process at {(time.process_time() - cpu_s) / SECONDS:4.0%} of a core  {served}", flush=True)
    return n_lost


def adc_loop(pool, folder, settings):
    rig = Rig(folder, settings.document, simulate(settings, rate_hz=12800, seconds=1))
    rig.board.set(speed=1, log_lines=0)
    script = ("import json, sys; from pathlib import Path; from caprelay.service.assembly.board import board_loop;"
              "from caprelay.settings.file import parse_settings; from caprelay.service.service import Service;"
              "from caprelay.service.panel.server import serve_panel; s = parse_settings(json.loads(sys.argv[1]))\n"
              "with Service(s, board_loop(s), Path(sys.argv[2])) as service, serve_panel(service, '0') as url:\n"
              "    print(url, flush=True); sys.stdin.read()")
    command = [sys.executable, "-c", script, json.dumps(rig.document), folder / "adc"]
    with subprocess.Popen(command, env=rig.board.environment(), stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          text=True) as relay:
        url = relay.stdout.readline().strip()
        served = pool.apply(load, (url, 0.0))
        loop = ask(url, "/api/status").json["service"]["loop"]
    print(f"ADC loop, 50 without pause    {loop['lost']} of {loop['samples']} samples lost, "
          f"{loop['overruns']} overrun in the ring  {served}")
    return loop["lost"] + loop["overruns"]


def main():
    settings = load_settings(example_path("double-wye"))
    with multiprocessing.get_context("spawn").Pool(1) as pool, tempfile.TemporaryDirectory() as folder:
        return int(paced_loop(pool, Path(folder), settings) + adc_loop(pool, Path(folder), settings) > 0)


if __name__ == "__main__":
    sys.exit(main())
