"""Modbus masters: Debian's mbpoll, and bare frames whose CRC comes from pymodbus."""

import re
import struct
import subprocess
from contextlib import contextmanager

from pymodbus.framer import FramerRTU

from support.mosquitto import need
from support.waiting import wait_for


@contextmanager
def cable(folder):
    """Two pseudo-terminals. The relay's end is relay-tty in the folder, and the other end is given."""
    ends = [folder / "relay-tty", folder / "laptop-tty"]
    with subprocess.Popen([need("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)]) as socat:
        try:
            wait_for(lambda: all(end.exists() for end in ends))
            yield str(ends[1])
        finally:
            socat.terminate()


def mbpoll(port, *options, write=()):
    return subprocess.run([need("mbpoll"), "-1", "-0", "-B", "-o", "10", *map(str, (*options, *port, *write))],
                          capture_output=True, text=True)


def read(port, address, count=1, kind="3"):
    result = mbpoll(port, "-r", address, "-c", count, "-t", kind)
    assert result.returncode == 0, result.stderr
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)]


def read_request(address, count, function=3):
    return struct.pack(">BHH", function, address, count)


def rtu_frame(unit, body):
    data = bytes([unit]) + body
    return data + FramerRTU.compute_CRC(data).to_bytes(2, "big")


def tcp_frame(body):
    return struct.pack(">HHHB", 7, 0, len(body) + 1, 1) + body
