"""Can a client on any port grow the relay's memory, or cost its loop a sample? Argument: seconds for each load (6).

`caprelay run` serves Modbus TCP and RTU, DNP3, the panel, the console and its maintenance socket, and publishes to a
broker. Each load is put on all ports at once, and comes twice, so that a first use's memory can be told from growth.
Then the settings are reloaded a few times under load.
The ADC loop is the compiled one, on a modelled board; the paced loop is the Python thread behind --source.
"""

import asyncio
import compileall
import itertools
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
import tty
from contextlib import suppress
from pathlib import Path

import tomli_w
from py1815 import link

import caprelay
from caprelay.bank.examples import example_path
from caprelay.service.control import SOCKET_NAME, ask
from caprelay.settings.file import load_settings
from support.board_rig import Rig
from support.memory import megabytes
from support.modbus import read_request, rtu_frame, tcp_frame
from support.mosquitto import Mosquitto
from support.running import stored_events
from support.simulate import save, simulate
from support.waiting import free_port, wait_for

SECONDS = float(sys.argv[1]) if sys.argv[1:] else 6.0
N_CLIENTS = 8  # on each port
N_RELOADS = 3
LIMIT_MB = 80
MOST_GROWTH_MB = 2.0  # from the first pass to the second
MOST_LATE_S = 0.1
FILLED_S = 35  # until then the relay's history of samples is still taking up its memory
NOISE = random.Random(0).randbytes(1 << 16)
REQUESTS = {
    "modbus": tcp_frame(read_request(500, 125)),
    "dnp3": b"".join(link.build(0xC4, 10, 1, bytes([0xC0, 0xC0 | k, 1, 60, 2, 6, 60, 1, 6])) for k in range(2)),
    "panel": b"GET /api/status HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n",
    "control": b'{"action": "status", "arguments": {}}\n',
    "rtu": rtu_frame(1, read_request(500, 125)),
    "console": b"status\r",
}


async def never_reads(loop, client, request):
    while True:
        await loop.sock_sendall(client, request * 200)
        await asyncio.sleep(0)


async def never_pauses(loop, client, request):
    while True:
        await loop.sock_sendall(client, request)
        if not await loop.sock_recv(client, 1 << 16):
            return
        await asyncio.sleep(0)


async def sends_noise(loop, client, _):
    await never_reads(loop, client, NOISE[:300])


async def reconnects(loop, client, request):
    await loop.sock_sendall(client, request[:5])


async def stream_client(place, request, behaviour):
    loop = asyncio.get_running_loop()
    while True:
        with socket.socket(socket.AF_UNIX if isinstance(place, str) else socket.AF_INET) as client, suppress(OSError):
            client.setblocking(False)
            await loop.sock_connect(client, place)
            await behaviour(loop, client, request)
        await asyncio.sleep(0.01)


async def serial_client(line, request, behaviour):
    while True:
        with suppress(BlockingIOError):
            os.write(line, NOISE[:4096] if behaviour is sends_noise else request)
        if behaviour is not never_reads:
            with suppress(BlockingIOError):
                os.read(line, 1 << 16)
        await asyncio.sleep(0.004)


async def master(place, waits_s):
    """A well-behaved Modbus master among them."""
    reader, writer = await asyncio.open_connection(*place)
    try:
        while True:
            asked_s = time.monotonic()
            writer.write(tcp_frame(read_request(0, 1)))
            await reader.readexactly(11)
            waits_s.append(time.monotonic() - asked_s)
            await asyncio.sleep(0.1)
    finally:
        writer.close()


async def crowd(places, lines, behaviour, at_the_end):
    waits_s = []
    tasks = [asyncio.create_task(master(places["modbus"], waits_s))]
    await asyncio.sleep(0.2)
    tasks += [asyncio.create_task(stream_client(place, REQUESTS[name], behaviour))
              for name, place in places.items() for _ in range(N_CLIENTS)]
    tasks += [asyncio.create_task(serial_client(line, REQUESTS[name], behaviour)) for name, line in lines.items()]
    await asyncio.sleep(SECONDS)
    assert not tasks[0].done(), "the master was dropped"
    result = await asyncio.to_thread(at_the_end)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    return max(waits_s), result


def cpu_s(process):
    return sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def loop_health(state):
    while True:
        with suppress(Exception):  # the maintenance socket may still be busy with the last load
            return ask(state, "status")["service"]["loop"]
        time.sleep(0.2)


def measure(name, folder, document, options, environment):
    places = {port: ("127.0.0.1", free_port()) for port in ("modbus", "dnp3", "panel")}
    listen = {port: f"{host}:{number}" for port, (host, number) in places.items()}
    state, lines, devices = folder / name, {}, {}
    places["control"] = str(state / SOCKET_NAME)
    for port in ("rtu", "console"):
        lines[port], relays_end = os.openpty()
        tty.setraw(relays_end)
        os.set_blocking(lines[port], False)
        devices[port] = os.ttyname(relays_end)
    (bank := folder / "bank.toml").write_text(text := tomli_w.dumps(document | {
        "modbus": {"listen": listen["modbus"], "device": devices["rtu"], "parity": "none"},
        "dnp3": {"listen": listen["dnp3"], "unsolicited": False}, "console": {"device": devices["console"]}}))
    command = [sys.executable, "-m", "caprelay", "run", bank, "--state", state, "--http",
               listen["panel"], *options]
    with (folder / "log").open("w") as log:
        relay = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    try:
        wait_for(lambda: relay.poll() is not None or "is running" in (folder / "log").read_text())
        assert relay.poll() is None, (folder / "log").read_text()
        while ask(state, "status")["elapsed_s"] < FILLED_S:
            time.sleep(2)
        print(f"{name} loop, no clients: {megabytes(relay.pid):.1f} MB")
        peaks_mb = {}
        for turn, behaviour in itertools.product((1, 2), (never_reads, never_pauses, sends_noise, reconnects)):
            before_s = cpu_s(relay)
            wait_s, peaks_mb[turn] = asyncio.run(crowd(places, lines, behaviour, lambda: megabytes(relay.pid, "VmHWM")))
            print(f"  {behaviour.__name__.replace('_', ' '):13} peak {peaks_mb[turn]:5.1f} MB, "
                  f"{(cpu_s(relay) - before_s) / SECONDS:4.0%} of a core, "
                  f"the master waited {1e3 * wait_s:4.0f} ms at most", flush=True)
        health = loop_health(state)

        def reload():
            for number in range(1, N_RELOADS + 1):
                bank.write_text(f"{text}\n[protection.59]\ndelay_s = {60 + number}\n")
                relay.send_signal(signal.SIGHUP)
                wait_for(lambda n=number: len(stored_events(state, types=("settings_changed",))) == n)
            time.sleep(SECONDS)
            return megabytes(relay.pid, "VmHWM")

        reloaded_mb = asyncio.run(crowd(places, lines, never_pauses, reload))[1]
        print(f"  {N_RELOADS} reloads     peak {reloaded_mb:5.1f} MB, and then {megabytes(relay.pid):.1f} MB")

        def stop():
            asked_s = time.monotonic()
            relay.terminate()
            relay.wait()
            return time.monotonic() - asked_s

        stop_s = asyncio.run(crowd(places, lines, never_reads, stop))[1]
    finally:
        relay.kill()
    n_lost = health.get("lost", 0) + health.get("overruns", 0)
    late_s = health.get("worst_late_s", 0) * (name == "paced")
    print(f"  {n_lost} of {health['samples']} samples lost" + f", latest by {1e3 * late_s:.0f} ms" * (name == "paced")
          + f"; it stopped {stop_s:.1f} s after SIGTERM, under load")
    return bool(n_lost or late_s > MOST_LATE_S or peaks_mb[2] > peaks_mb[1] + MOST_GROWTH_MB or reloaded_mb > LIMIT_MB)


def main():
    settings = load_settings(example_path("double-wye"))
    compileall.compile_dir(caprelay.__path__[0], quiet=1)  # as pip does; compiling at start-up would leave its heap
    with tempfile.TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        rig = Rig(folder, settings.document, simulate(settings, rate_hz=12800, seconds=1))
        rig.board.set(speed=1, log_lines=0)
        failed = measure("ADC", folder, rig.document, ["--mqtt", broker.url], rig.board.environment())
        seconds = FILLED_S + 12 * SECONDS + 40
        record = save(simulate(settings, "Al@1.2", rate_hz=4000, seconds=seconds), folder / "record")
        options = ["--mqtt", broker.url, "--source", record]
        return int(measure("paced", folder, settings.document, options, os.environ) or failed)


if __name__ == "__main__":
    sys.exit(main())
