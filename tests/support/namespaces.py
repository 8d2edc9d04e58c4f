"""Two private network namespaces joined by a veth pair. Each lives in one thread, and goes with it."""

import ctypes
import os
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

_CLONE_NEWNET = 0x40000000


def _leave_the_hosts_network():
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        pytest.skip(f"cannot make a network namespace ({os.strerror(ctypes.get_errno())}); it needs root")
    return threading.get_native_id()


@contextmanager
def veth_pair():
    """Gives two functions. Each calls its arguments in one namespace, whose only interface is bus0."""
    if not shutil.which("ip"):
        pytest.skip("iproute2 is not installed")
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:

        def inside(pool):
            return lambda function, *arguments, **keywords: pool.submit(function, *arguments, **keywords).result()

        here, there = inside(one), inside(other)
        here(_leave_the_hosts_network)
        peer = str(there(_leave_the_hosts_network))
        made = here(
            subprocess.run,
            ["ip", "link", "add", "bus0", "type", "veth", "peer", "name", "bus0", "netns", peer],
            capture_output=True,
            text=True,
        )
        if made.returncode:
            pytest.skip(f"cannot make a veth pair: {made.stderr.strip()}")
        for side in (here, there):
            side(subprocess.run, ["ip", "link", "set", "bus0", "up"], check=True)
        yield here, there
