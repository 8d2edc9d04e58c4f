"""An open capacitor bank relay.

The names in `__all__` are the public API. Every module inside the package is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from caprelay.common.errors import InputError

if TYPE_CHECKING:
    from caprelay._api import replay
    from caprelay.relay.events import Event

__all__ = ["Event", "InputError", "replay"]

# Loaded on first use, so that a command pays only for what it needs.
_HOMES = {"Event": "caprelay.relay.events", "replay": "caprelay._api"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'caprelay' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
