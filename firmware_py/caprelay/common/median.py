"""The median and quantiles, for replays and the service.

numpy's own, like its plain `unique`, import its masked arrays, which would slow the start and cost the service memory.
"""

from __future__ import annotations

import numpy as np

from caprelay.common.samples import Floats


def median(values: Floats) -> Floats:
    """Along the first axis, which must not be empty. As numpy's, it is NaN where any value is."""
    ordered = np.sort(values, axis=0)
    middle = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return np.where(np.isnan(ordered[-1]), np.nan, middle)


def quantile(values: Floats, share: float) -> float:
    """Of finite values in one dimension, with a straight line between neighbours."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
