import numpy as np
import pytest

from vlsf_jax.links.receiver.looks import levels_passed


@pytest.mark.parametrize("spaced", [np.linspace, np.geomspace])
@pytest.mark.parametrize("count", [1, 99, 100, 500])
def test_levels_need_not_be_evenly_spaced(spaced, count):
    levels, scores = spaced(0.1, 30, count), np.random.default_rng(0).uniform(-5, 35, 2000)
    expected = (scores[:, None] >= levels).sum(axis=1)
    np.testing.assert_array_equal(levels_passed(scores, levels), expected)
