"""How fast the whole core runs, beside pqopen-lib on the same signal, and what a replay costs as a process."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

from caprelay.bank.examples import example_path
from caprelay.common.samples import Block
from caprelay.common.textfile import read_toml
from caprelay.relay.relay import Relay
from caprelay.settings.file import load_settings
from support.banks import bank, located
from support.simulate import samples, save, simulate

RATE_HZ = 4000
SECONDS = 60
REPEATS = 5
FAILURES = "Al@11 Br*2@23 Cl@35.02 Cr@35.02 Al@47"
FAULT = ("fault", 35, 35.1, "AG")
FIELD = {"rate_hz": RATE_HZ, "ratio_error": 0.005, "angle_error_deg": 0.2, "fuse_discharge": True}
ROLES = "va vb vc vn ia ib ic in breaker"


def every_element():
    """All the elements of the shipped example that this bank has the inputs for."""
    protection = read_toml(example_path("every-element"))["protection"]
    return {name: table for name, table in protection.items() if name not in ("59NT", "60P", "87V")}


def least_cpu_s(prepare):
    times_s = []
    for _ in range(REPEATS):
        job = prepare()
        started_s = time.process_time()
        job()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def pieces(block, n_rows):
    return [Block(block.analog[k : k + n_rows], block.status[k : k + n_rows]) for k in range(0, len(block), n_rows)]


def our_speed(settings, layout, block):
    def prepare():
        relay, seconds = Relay(settings, layout), pieces(block, RATE_HZ)
        return lambda: [relay.process(second) for second in seconds]

    assert len(located([event.as_dict() for event in Relay(settings, layout).process(block)])) == 5
    return SECONDS / least_cpu_s(prepare)


def pqopen_speed(layout, block):
    """Its basic power calculation on the four voltages and four currents, with no option enabled."""
    column = {channel.id: k for k, channel in enumerate(layout.analog)}

    def prepare():
        buffers = {name: AcqBuffer() for name in column}
        system = PowerSystem(buffers["VA"], RATE_HZ, nominal_frequency=60, nper=12, zcd_cutoff_freq=60)
        for phase in "ABCN":
            system.add_phase(buffers[f"V{phase}"], buffers[f"I{phase}"])

        def job():
            for second in pieces(block, RATE_HZ):
                for name, buffer in buffers.items():
                    buffer.put_data(second.analog[:, column[name]])
                system.process()
            assert abs(system.output_channels["Freq"].last_sample_value - 60) < 0.1

        return job

    return SECONDS / least_cpu_s(prepare)


def block_costs_us(settings, layout, block, n_rows):
    """Each block's least time over the repeats, which leaves out the machine's own interruptions."""
    blocks, costs = pieces(block, n_rows), []
    for _ in range(REPEATS):
        process, times_ns = Relay(settings, layout).engine.process, []
        for piece in blocks:
            started_ns = time.perf_counter_ns()
            process(piece.analog, piece.status)
            times_ns.append(time.perf_counter_ns() - started_ns)
        costs.append(times_ns)
    return np.min(costs, axis=0) / 1e3


def replay_process(folder, seconds):
    """The median wall time and the peak resident memory of `caprelay replay` on a 4-channel record."""
    path = example_path("single-wye")
    simulation = simulate(load_settings(path), f"B@{seconds - 10}", seconds=seconds, **FIELD)
    record = save(simulation, Path(folder, f"{seconds}"), data_format="BINARY")
    # A small go-between measures the memory, since a child's peak starts at its parent's.
    measure = ("import resource, subprocess, sys, time; t = time.perf_counter();"
               "out = subprocess.run(sys.argv[1:], check=True, capture_output=True).stdout; assert b'failure' in out;"
               "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)")
    caprelay = Path(sys.executable).with_name("caprelay")
    command = [sys.executable, "-c", measure, caprelay, "replay", "--json", path, record]
    runs = [subprocess.run(command, check=True, capture_output=True).stdout.split() for _ in range(3)]
    return statistics.median(float(run[0]) for run in runs), max(int(run[1]) for run in runs) / 1024


def main():
    plain = bank(ROLES, "double-wye", fusing="internal")
    full = bank(ROLES, "double-wye", fusing="internal", tables={"protection": every_element()})
    simulation = simulate(plain, FAILURES, FAULT, seconds=SECONDS, **FIELD)
    layout, block = simulation.layout, samples(simulation)
    print(f"8 channels at {RATE_HZ} samples a second, {SECONDS} s with five failures and a fault")
    speed, full_speed = our_speed(plain, layout, block), our_speed(full, layout, block)
    theirs = pqopen_speed(layout, block)
    print(f"core                 {speed:6.0f} times real time, {speed / theirs:.0f} times pqopen-lib")
    print(f"with every element   {full_speed:6.0f} times real time, {full_speed / theirs:.0f} times pqopen-lib")
    print(f"pqopen-lib           {theirs:6.0f} times real time")
    for n_rows in (1, 40):
        costs_us = block_costs_us(full, layout, block, n_rows)
        print(f"block of {n_rows:2} samples  median {np.median(costs_us):5.1f} us, worst {costs_us.max():5.1f} us, "
              f"of {n_rows / RATE_HZ * 1e6:.0f} us")
    with tempfile.TemporaryDirectory() as folder:
        (wall_s, _), (_, resident_mb) = replay_process(folder, 1200), replay_process(folder, 3600)
    print(f"replay of 20 minutes {wall_s:6.2f} s as a process")
    print(f"replay of one hour   {resident_mb:6.0f} MB resident")
    return int(speed < 500 or full_speed < 300 or speed < 10 * theirs or wall_s >= 2.4 or resident_mb >= 150)


if __name__ == "__main__":
    sys.exit(main())
