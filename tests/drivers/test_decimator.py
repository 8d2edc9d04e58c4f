import numpy as np
import pytest

from caprelay.drivers.decimator import Decimator
from caprelay.drivers.filters import low_pass


@pytest.mark.parametrize("first_frame", [0, 11])
@pytest.mark.parametrize("cuts", [[], [0, 1, 1, 5, 12, 13, 400], range(1000)])
def test_it_keeps_every_twelfth_value_of_the_convolution_however_the_frames_are_cut(first_frame, cuts):
    frames, taps = np.random.default_rng(0).standard_normal((1000, 3)), low_pass(12)
    decimator = Decimator(taps, 12, 3, first_frame)
    samples = np.concatenate([decimator.take_rows(part) for part in np.split(frames, cuts)])
    expected = np.column_stack([np.convolve(column, taps)[first_frame:1000:12] for column in frames.T])
    np.testing.assert_allclose(samples, expected, atol=1e-12)


def test_frames_of_another_width_are_refused():
    with pytest.raises(ValueError, match="3 channels"):
        Decimator(low_pass(12), 12, 3).take_rows(np.zeros((4, 2)))
