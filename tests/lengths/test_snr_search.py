import math

import pytest
from hypothesis import given, strategies as st

from vlsf_jax.lengths.snr_search import refined_root

SHAPES = {
    "smooth": lambda x: math.expm1(x / 4),
    "a jump": lambda x: 1.0 if x >= 0 else -1.0,
    "stairs": lambda x: math.floor(3 * x) + 0.01,
    "a jump on a slope": lambda x: x / 100 + (0.3 if x >= 0 else -0.01),
    "flat far out": lambda x: math.tanh(20 * x),
}


@pytest.mark.parametrize("shape", SHAPES)
@given(st.floats(-39, 59), st.floats(-8, 8), st.floats(0.01, 100))
def test_the_root_is_found_however_poor_the_rough_form(shape, root, offset, slope):
    found = refined_root(
        lambda db: SHAPES[shape](db - root), lambda db: slope * (db - root - offset), 0
    )
    assert found == pytest.approx(root, abs=1e-3)


def test_a_good_rough_form_spares_calls():
    calls = []

    def excess(db):
        calls.append(db)
        return math.log1p(10 ** (db / 10)) - 2

    found = refined_root(excess, lambda db: math.log1p(10 ** (db / 10)) - 1.99, 0)
    assert found == pytest.approx(10 * math.log10(math.expm1(2)), abs=1e-5)
    assert len(calls) <= 4


@pytest.mark.parametrize("root", [-45, 70])
def test_a_root_beyond_the_limits_is_infinite(root):
    assert refined_root(lambda db: db - root, lambda db: db, 0) == math.copysign(math.inf, root)
