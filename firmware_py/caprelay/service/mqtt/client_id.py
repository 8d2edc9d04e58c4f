"""The name by which a broker knows this relay."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from pathlib import Path

SYSFS = Path("/sys")


def _hardware() -> list[bytes]:
    """What a copy of the card does not bring along: the board's serial number and its network addresses."""
    ports = [port for port in SYSFS.glob("class/net/*") if port.name != "lo"]
    # Bridges and tunnels come and go, so they count only in a container, which has nothing else.
    ports = [port for port in ports if (port / "device").exists()] or ports
    found = []
    for file in (SYSFS / "firmware/devicetree/base/serial-number", *(port / "address" for port in ports)):
        with suppress(OSError):
            found.append(file.read_bytes())
    return sorted(found)


def client_id(journal_identity: str, name: str, state_dir: Path) -> str:
    """The same at each start, so that the broker drops a dead connection and its will before we announce.

    It has the 23 letters and digits that every broker must accept.
    """
    facts = (journal_identity, name, str(state_dir.resolve()), _hardware())
    return "caprelay" + hashlib.sha256(ascii(facts).encode()).hexdigest()[:15]
