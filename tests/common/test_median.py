"""The median that spares a replay numpy's masked arrays."""

import numpy as np
import pytest

from caprelay.common.median import median, quantile


@pytest.mark.parametrize("n_rows", [1, 2, 5, 6])
def test_it_is_the_median_of_numpy(n_rows):
    values = np.random.default_rng(n_rows).normal(size=(n_rows, 3))
    values[0, 1:] = np.nan, np.inf
    np.testing.assert_array_equal(median(values), np.median(values, axis=0))
    assert float(median(values[:, 0])) == np.median(values[:, 0])


@pytest.mark.parametrize("n_values", [1, 2, 5, 12])
def test_it_is_the_quantile_of_numpy(n_values):
    values = np.random.default_rng(n_values).normal(size=n_values)
    assert quantile(values, 0.75) == pytest.approx(np.quantile(values, 0.75), rel=1e-12)
