"""The χ² sampler behind leaps, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from vlsf_jax.channels.lookup import channel_of
from vlsf_jax.engine.inputs import in_precision
from vlsf_jax.numerics.chi2.draws import proposed_excess
from vlsf_jax.numerics.streams import RandomStream

SIZES = [7, 8, 9, 16, 50, 300, 5000, 100_000, 2_000_000]


@pytest.mark.parametrize("df", SIZES)
def test_the_kept_proposals_have_the_law_far_into_both_tails(double, df):
    """No sample reaches 1e-9, so this integrates over the normal that is proposed from."""
    edges = np.linspace(-9, 9, 400_001)
    normal = (edges[1:] + edges[:-1]) / 2
    excess, cost = jax.jit(proposed_excess)(jnp.asarray(float(df)), jnp.asarray(normal))
    mass = (
        stats.norm.pdf(normal)
        * np.minimum(np.exp(-np.asarray(cost, float)), 1)
        * (edges[1] - edges[0])
    )
    assert mass.sum() > 0.99
    for chance in (0.3, 1e-2, 1e-4, 1e-6, 1e-9):
        low, high = stats.chi2.ppf(chance, df) - df, stats.chi2.isf(chance, df) - df
        tails = np.array([mass[excess < low].sum(), mass[excess > high].sum()]) / mass.sum()
        np.testing.assert_allclose(tails, chance, rtol=2e-3)


@pytest.mark.parametrize("steps", [8, 50, 5000, 1_000_000])
@pytest.mark.parametrize("name", ["gaussian", "complex-gaussian"])
@pytest.mark.slow
def test_a_leap_has_the_law_of_its_steps(name, steps):
    channel, snr, count = channel_of(name), 2.0, 2_000_000
    stream = RandomStream((np.uint32(0), np.uint32(steps)), jnp.arange(count), jnp.zeros(1, "i4"))
    constants = in_precision(channel.constants(snr, np))
    draw = jax.jit(lambda constants, steps: channel.leaps.draw(constants, steps, stream))
    centred_i, energy, accepted = map(np.asarray, draw(constants, jnp.asarray(float(steps))))
    df, i, y = (
        channel.dimensions * steps,
        centred_i[accepted].astype(float),
        energy[accepted].astype(float),
    )

    # The output and the noise each have a χ² energy, and the two are correlated.
    noise = y - 2 * i
    for excess in (y, noise):
        for chance in (0.4, 1e-2, 1e-4):
            low, high = stats.chi2.ppf(chance, df) - df, stats.chi2.isf(chance, df) - df
            for seen in (np.mean(excess < low), np.mean(excess > high)):
                assert abs(seen - chance) < 4 * np.sqrt(chance / i.size)
    product = y * noise / (2 * df)
    assert abs(product.mean() - 1 / (1 + snr)) < 4 * stats.sem(product)
