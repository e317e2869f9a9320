import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, strategies as st
from jax.extend.random import threefry_2x32
from scipy import stats

from vlsf_jax.numerics.streams import RandomStream, threefry

WORD = st.integers(0, 2**32 - 1)


@given(WORD, WORD, WORD, WORD)
def test_threefry_equals_jax_bit_for_bit(a, b, first, second):
    key, counter = jnp.asarray(np.uint32([a, b])), jnp.asarray(np.uint32([first, second]))
    np.testing.assert_array_equal(threefry(tuple(key), *counter), threefry_2x32(key, counter))


def test_the_staged_cipher_keeps_every_bit(double):
    """Its words travel as floats, and 1 in 256 is a NaN or a subnormal."""
    key, counters = jnp.uint32([7, 2**32 - 5]), jnp.arange(200_000, dtype="u4").reshape(2, -1)
    on_cpu = jax.jit(lambda key, counters: threefry(tuple(key), *counters, on_cpu=True))
    np.testing.assert_array_equal(on_cpu(key, counters), threefry_2x32(key, counters))


def test_pairs_are_independent_standard_normals(double):
    key = jnp.uint32(3), jnp.uint32(4)
    first, second = RandomStream(key, jnp.arange(1000)[:, None], jnp.arange(500)[None]).normals()
    pairs = np.asarray(first) + 1j * np.asarray(second)
    for part in (pairs.real, pairs.imag, (pairs.real + pairs.imag) / np.sqrt(2)):
        assert stats.kstest(part.ravel(), "norm").pvalue > 1e-3
    squares = pairs.real**2
    for a, b in (
        (squares, pairs.imag**2),
        (squares[1:], squares[:-1]),
        (squares.T[1:], squares.T[:-1]),
    ):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)
