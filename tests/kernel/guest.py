"""Runs inside the virtual machine: the parts named in the arguments, each leaving its result in the work folder.

Emulation makes imports slow, so they are done once and each command runs in a fork.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import caprelay.cli.doctor
import caprelay.cli.run
from caprelay.cli.main import main
from caprelay.drivers.alsa import Stream
from caprelay.service.assembly.board import input_loop, settings_board
from caprelay.settings.file import load_settings

WORK, PARTS = Path(sys.argv[1]), sys.argv[2:]
BONE = Path("/sys/kernel/debug/bone")
TUNE = Path(__file__).parents[2] / "deploy/tune"
ROOT = Path("/run/root")  # the real /dev, /sys and /proc, beside an /opt that can be written


def counter(name):
    return int((BONE / name).read_text())


def fork(job, *arguments):
    if pid := os.fork():
        return pid
    try:
        job(*arguments)
    except SystemExit:
        pass
    except BaseException:
        traceback.print_exc()
    sys.stdout.flush()
    os._exit(0)


def command(output, *arguments):
    os.dup2(os.open(output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    sys.argv = ["caprelay", *map(str, arguments)]
    main()


def burst(priority, busy_s, idle_s):
    if priority:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    random = np.random.default_rng(priority)
    while True:
        time.sleep(random.uniform(0, 2 * idle_s))
        end_s = time.monotonic() + random.uniform(0, 2 * busy_s)
        while time.monotonic() < end_s:
            Path(f"/run/load{priority}").write_bytes(bytes(4096))


@contextmanager
def load(*more):
    """An ordinary process, and one that stands for the interrupt threads of a card and a network."""
    pids = [fork(burst, *each) for each in [(0, 0.005, 0.02), (50, 0.001, 0.015), *more]]
    try:
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def play(name):
    (BONE / "signal").write_bytes((WORK / f"{name}.rows").read_bytes())
    return WORK / f"{name}.toml"


def install_tuning():
    (ROOT / "opt/caprelay").mkdir(parents=True, exist_ok=True)
    shutil.copy(TUNE, ROOT / "opt/caprelay")


def doctor():
    """It must come first: the bank's thread keeps its priority once it is tuned."""
    for name in ("untuned", "tuned"):
        with load():
            os.waitpid(fork(command, WORK / f"{name}.json", "doctor", play("clock"), "--json", "--seconds", 1), 0)
        install_tuning()


def samples():
    """Stalls above the loop overflow the FIFO, and those above the interrupt threads make the stamps late too."""
    install_tuning()
    settings = load_settings(play("clock"))
    loop = input_loop(settings, settings_board(settings))
    with load((85, 0.001, 0.02), (95, 0.0005, 0.02)):
        np.save(WORK / "samples.npy", loop.capture(3).analog)
    (WORK / "samples.json").write_text(json.dumps({**loop.health(), "pulses": counter("n_pulses")}))


def service(name):
    """As systemd runs it: the tuning follows the word that it is ready."""
    bank, n_rows = play(name), (WORK / f"{name}.rows").stat().st_size // 36
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"/run/{name}.socket")
        systemd.settimeout(60)
        os.environ["NOTIFY_SOCKET"] = systemd.getsockname()
        pid = fork(command, "/run/events", "run", bank, "--state", f"/run/{name}", "--json")
        systemd.recv(64)
        subprocess.run([TUNE], check=True)
        with load():
            while counter("row") < n_rows:
                time.sleep(0.02)
        os.kill(pid, signal.SIGTERM)
        os.waitpid(pid, 0)
    changes = np.frombuffer((BONE / "changes").read_bytes(), np.int32).reshape(-1, 3)[: counter("n_changes")]
    (WORK / f"{name}.json").write_text(json.dumps({
        "events": list(map(json.loads, Path("/run/events").read_text().splitlines())),
        "changes": changes.tolist(), "beats": counter("n_beats")}))


def sine_waves():
    angles_rad = 2 * np.pi * (60 * np.arange(4800)[:, None] / 48_000 - np.arange(4) / 3)
    with Stream("hw:Loopback,0", capture=False, rate_hz=48_000, n_channels=4, period_s=0.01) as stream:
        for tenth in range(1000):
            stream.write(0.5 * np.cos(angles_rad))
            if tenth == 3:
                stream.start()


def listen():
    loop = input_loop(load_settings(WORK / "listen.toml"), None)
    loop.start(None)
    began_s = time.monotonic()
    time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGSTOP)
    time.sleep(0.5)
    loop.stop()
    np.save(WORK / "listen.npy", loop.read().analog)
    (WORK / "listen.json").write_text(json.dumps({**loop.health(), "elapsed_s": time.monotonic() - began_s}))


def sound():
    """The kernel's loopback card: a record out and back, and then a reader that is stopped until it overruns."""
    with load():
        os.waitpid(fork(command, WORK / "sound.json", "playback", WORK / "sound.toml", WORK / "sound.cfg", "--rig",
                        WORK / "rig.toml", "--json"), 0)
    player, listener = fork(sine_waves), fork(lambda: (time.sleep(1), listen()))
    os.waitpid(listener, os.WUNTRACED)
    time.sleep(1.5)
    os.kill(listener, signal.SIGCONT)
    os.waitpid(listener, 0)
    os.kill(player, signal.SIGKILL)


ROOT.mkdir()
for folder in ("dev", "sys", "proc"):
    (ROOT / folder).symlink_to(f"/{folder}")
os.environ["CAPRELAY_ROOT"] = str(ROOT)
print(f"caprelay {caprelay.__file__} on {os.uname().release}", flush=True)
for part in PARTS:
    print(f"{part}, at {time.monotonic():.1f} s", flush=True)
    os.waitpid(fork(*{"doctor": [doctor], "samples": [samples], "sound": [sound]}.get(part, [service, part])), 0)
