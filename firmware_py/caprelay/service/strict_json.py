"""JSON that any parser takes, for the broker and the panel alike."""

from __future__ import annotations

import math
from typing import Any


def with_nulls(value: Any) -> Any:
    """A copy in which a number that is not finite, such as a lost sample, is None."""
    if isinstance(value, dict):
        return {key: with_nulls(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
