import math

import numpy as np
import pytest
from helpers import agree, sampled_tail, table

from vlsf_jax import bec, bsc, simulate, tail
from vlsf_jax.channels import Discrete, Rayleigh

BSC = Discrete([[0.89, 0.11], [0.11, 0.89]])


def survival_of(law):
    return np.cumsum(law.pmf[::-1])[::-1][1:]


@pytest.mark.parametrize("channel", ["gaussian", "bpsk"])
@pytest.mark.parametrize("sampled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_against_the_reference(channel, sampled):
    point = 1, 100_000, 2**30, 1.0, 1e-9
    found = tail(*point, channel=channel, rule="threshold", down_to=1e-13)
    if sampled:
        found = sampled_tail(*point, channel=channel, depth=1e-13)
    for row in (row for row in table("tails.csv") if row["channel"] == channel):
        n = int(row["n"])
        assert agree(found.survival[n], found.stderr[n], row["survival"], 1e-3 * row["survival"])
    assert np.all(found.stderr <= 0.05 * found.survival)
    assert found.reach == found.survival[-1] <= 1e-13 < found.survival[-2]
    assert found.pmf.sum() == pytest.approx(1)
    n = found.quantile(1 - 1e-9)
    assert found.survival[n] <= 1.001e-9 < 1.002 * found.survival[n - 1]
    assert found.quantile([0, 1]).tolist() == [np.flatnonzero(found.pmf)[0], math.inf]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "rule", "snr", "depth"),
    [
        ("gaussian", "distance", 1.0, 1e-12),
        ("16qam", "threshold", 10.0, 1e-12),
        ("8psk", "threshold", 1.0, 1e-6),
        ("gaussian", "posterior", 2.0, 3e-3),
        (Rayleigh("qpsk", 6, 2, "nearest"), "threshold", 10.0, 1e-5),
    ],
    ids=range(5),
)
def test_against_plain_sampling(channel, rule, snr, depth):
    point, options = (2**20, snr, 1e-3), {"channel": channel, "rule": rule}
    found = tail(1, 100_000, *point, **options, down_to=depth)
    plain = simulate(2, 100_000 if rule == "posterior" else 600_000, *point, **options)
    for n in plain.quantile([0.1, 0.5, 0.99, 1 - max(depth, 1e-4) * 1.5]):
        seen = np.mean(plain.tau > n)
        assert agree(
            found.survival[n], found.stderr[n], seen, math.sqrt(found.survival[n] / plain.trials)
        )
    assert found.reach <= depth
    # The posterior rule's rivals are not tilted, and methods/rare-events.md promises less for it.
    precision = 0.13 if rule == "posterior" else 0.05
    assert np.all(found.stderr <= precision * found.survival)


@pytest.mark.slow
def test_intervals_cover_the_exact_law():
    exact, seeds = survival_of(bsc(256, 0.11, 1e-3, rule="threshold")), 120
    times = [int(np.argmax(exact < depth)) for depth in (0.5, 1e-3, 1e-6, 1e-9)]
    tails = [sampled_tail(k, 6000, 256, None, 1e-3, channel=BSC, depth=1e-10) for k in range(seeds)]
    covered = np.mean(
        [abs(t.survival[times] - exact[times]) <= 1.96 * t.stderr[times] for t in tails], 0
    )
    assert np.all(np.abs(covered - 0.95) <= 3 * math.sqrt(0.95 * 0.05 / seeds))


def test_exact_channels_and_a_guess():
    found = tail(0, 1, 2**30, 0.5, 1e-3, channel="bec")
    np.testing.assert_allclose(
        found.survival, survival_of(bec(2**30, 0.5, 1e-3))[: found.survival.size]
    )
    assert (found.stderr.max(), found.trials, found.reach <= 1e-12) == (0, 0, True)
    assert tail(0, 100, 2, 1.0, 0.6).pmf.tolist() == [1]


@pytest.mark.slow
def test_it_says_how_far_it_got():
    with pytest.warns(RuntimeWarning, match="resolved only down to") as caught:
        found = tail(0, 300, 2**30, 1.0, 1e-3)
    assert f"{found.reach:.2g}" in str(caught[0].message)
    assert found.reach > 1e-12
    assert found.quantile(1 - 1e-12) == math.inf


@pytest.mark.parametrize("depth", [0, 1, 1e-20, "far"])
def test_bad_input(depth):
    with pytest.raises((ValueError, TypeError), match="down_to"):
        tail(0, 100, 4, 1.0, 0.1, down_to=depth)
