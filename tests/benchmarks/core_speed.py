"""The speed of the core and of the commands, against the first release and side by side with it.

The two take turns, so a machine that is slow or busy slows both. Usage: core_speed.py RELEASE_FOLDER
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

from caprelay.bank.examples import example_path
from caprelay.common.textfile import read_toml
from caprelay.settings.file import load_settings
from support.banks import bank
from support.simulate import samples, save, simulate

RATE_HZ = 4000
SECONDS = 60
ROUNDS = 7
FAILURES = "Al@11 Br*2@23 Cl@35.02 Cr@35.02 Al@47"
FAULT = ("fault", 35, 35.1, "AG")
FIELD = {"rate_hz": RATE_HZ, "ratio_error": 0.005, "angle_error_deg": 0.2, "fuse_discharge": True}
ROLES = "va vb vc vn ia ib ic in breaker"
LEAST_GAINS = {"core with every function": 2.5, "worst sample": 3, "replay of 20 minutes": 2, "--help": 4}
MOST_REPLAY_MB = 150
# A small go-between measures a command, since a child's peak memory starts at its parent's.
MEASURE = ("import resource, subprocess, sys, time; t = time.perf_counter();"
           "out = subprocess.run(sys.argv[2:], check=True, capture_output=True, text=True).stdout;"
           "assert sys.argv[1] in out;"
           "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)")


class Version:
    """One caprelay, in processes of its own."""

    def __init__(self, folder, *timer_arguments):
        # Both must run from compiled bytecode, as an installed program does.
        self._env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        self._env["PYTHONPATH"] = folder
        self._timer = subprocess.Popen([sys.executable, Path(__file__).with_name("core_timer.py"), *timer_arguments],
                                       stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=self._env)

    def time(self, job):
        print(job, file=self._timer.stdin, flush=True)
        return json.loads(self._timer.stdout.readline())

    def core_s(self, number):
        taken_s, n_found = self.time(f"whole {number}")
        assert n_found == len(FAILURES.split())
        return taken_s

    def command(self, expected, *arguments):
        """Its wall time and its peak memory in MB."""
        command = [sys.executable, "-c", MEASURE, expected, sys.executable, "-m", "caprelay", *arguments]
        return [*map(float, subprocess.run(command, check=True, capture_output=True, env=self._env).stdout.split())]

    def close(self):
        self._timer.communicate()


def every_function():
    """All the functions of the shipped example that this bank has the inputs for."""
    protection = read_toml(example_path("every-element"))["protection"]
    return {name: table for name, table in protection.items() if name not in ("59NT", "60P", "87V")}


def write_case(folder):
    """The signal, and the bank without and with a protection table, as files that both versions read."""
    banks = [bank(ROLES, "double-wye", fusing="internal", tables=tables)
             for tables in ({}, {"protection": every_function()})]
    simulation = simulate(banks[0], FAILURES, FAULT, seconds=SECONDS, **FIELD)
    layout, block = simulation.layout, samples(simulation)
    paths = [folder / name for name in ("signal.npz", "plain.toml", "full.toml")]
    np.savez(paths[0], analog=block.analog, status=block.status, rate_hz=layout.rate_hz, status_ids=layout.status,
             channels=[(channel.id, channel.unit) for channel in layout.analog])
    for path, settings in zip(paths[1:], banks, strict=True):
        path.write_text(tomli_w.dumps(settings.document))
    return paths, layout, block


def write_record(folder, seconds):
    """The arguments that replay four channels for that long."""
    path = example_path("single-wye")
    simulation = simulate(load_settings(path), f"B@{seconds - 10}", seconds=seconds, **FIELD)
    return "replay", "--json", path, save(simulation, folder / f"{seconds}", data_format="BINARY")


def pqopen_s(layout, block):
    """Its basic power calculation on the four voltages and four currents, with no option enabled."""
    buffers = {channel.id: AcqBuffer() for channel in layout.analog}
    system = PowerSystem(buffers["VA"], RATE_HZ, nominal_frequency=60, nper=12, zcd_cutoff_freq=60)
    for phase in "ABCN":
        system.add_phase(buffers[f"V{phase}"], buffers[f"I{phase}"])
    started_s = time.process_time()
    for first in range(0, len(block), RATE_HZ):
        for column, buffer in enumerate(buffers.values()):
            buffer.put_data(block.analog[first : first + RATE_HZ, column])
        system.process()
    assert abs(system.output_channels["Freq"].last_sample_value - 60) < 0.1
    return time.process_time() - started_s


def in_turns(versions, measure, rounds=ROUNDS):
    """(n_versions, rounds, ...) results."""
    return np.swapaxes([[measure(version) for version in versions] for _ in range(rounds)], 0, 1)


def compare(name, times, show):
    """Print the medians, and return the median gain of one round's pair."""
    gain = statistics.median(times[0] / times[1])
    print(f"{name:28} {show(np.median(times[0])):>22} {show(np.median(times[1])):>22} {gain:6.2f}", flush=True)
    return name, gain


def main():
    with tempfile.TemporaryDirectory() as name:
        paths, layout, block = write_case(folder := Path(name))
        versions = [Version(place, *paths) for place in (str(Path(sys.argv[1]).resolve()), "")]
        print(f"{'':28} {'first release':>22} {'this version':>22}   gain")
        gains = [compare(title, in_turns(versions, lambda version, n=n: version.core_s(n), 3 * ROUNDS),
                         lambda taken_s: f"{SECONDS / taken_s:.0f} times real time")
                 for n, title in enumerate(("core", "core with every function"))]
        # Each sample's least time over the rounds leaves out the machine's own interruptions.
        samples_us = in_turns(versions, lambda version: version.time("each 1")).min(axis=1)
        gains += [compare(f"{title} sample", pick(samples_us, axis=1, keepdims=True), "{:.1f} us".format)
                  for title, pick in (("median", np.median), ("worst", np.max))]
        # The first tick runs all of the protection's code for the first time, from cold caches.
        compare("worst after the first cycle", samples_us[:, RATE_HZ // 60 :].max(axis=1, keepdims=True),
                "{:.1f} us".format)
        replay = write_record(folder, 1200)
        for title, arguments in (("replay of 20 minutes", ("failure", *replay)), ("--help", ("replay", "--help"))):
            walls_s = in_turns(versions, lambda version, a=arguments: version.command(*a)[0], 1 + ROUNDS)
            gains.append(compare(title, walls_s[:, 1:], "{:.2f} s".format))  # the first round compiles the bytecode
        resident_mb = versions[1].command("failure", *write_record(folder, 3600))[1]
        for version in versions:
            version.close()
    print(f"A replay of one hour takes {resident_mb:.0f} MB.")
    print(f"pqopen-lib, which computes power quality and no protection, runs at "
          f"{SECONDS / min(pqopen_s(layout, block) for _ in range(2)):.0f} times real time.")
    short = [f"{title} ({least})" for title, least in LEAST_GAINS.items() if dict(gains)[title] < least]
    if short:
        print(f"Short of the least gain: {', '.join(short)}.")
    return int(bool(short) or resident_mb >= MOST_REPLAY_MB)


if __name__ == "__main__":
    sys.exit(main())
