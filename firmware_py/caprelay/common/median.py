"""numpy's own median imports its masked arrays, which would slow every replay's start and cost the service memory."""

from __future__ import annotations

import numpy as np

from caprelay.common.samples import Floats


def median(values: Floats) -> Floats:
    """Along the first axis, which must not be empty. As numpy's, it is NaN where any value is."""
    ordered = np.sort(values, axis=0)
    middle = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return np.where(np.isnan(ordered[-1]), np.nan, middle)
