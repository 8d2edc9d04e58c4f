"""Wait on a condition, for long enough that a loaded machine does not fail the test."""

import random
import socket
import time

_PORTS = range(21_000, 32_000)
_MOST_CLAIMS = 32
_claims = []


def wait_for(condition, timeout_s=60):
    """The condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.03)
    return value


def free_port():
    """A port that stays free until the test uses it, and while its server restarts.

    The kernel hands out none this low by itself, and other test processes see the claim.
    """
    for port in random.SystemRandom().sample(_PORTS, 100):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0caprelay-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > _MOST_CLAIMS:
            _claims.pop(0).close()
        return port
    raise OSError("no port is free")
