"""The stored figures against the oracles. The package takes no part."""

import math

import numpy as np
import pytest
from helpers import agree, oracle, references, table

pytestmark = pytest.mark.long


@pytest.mark.parametrize(("M", "snr", "rule", "mean", "error"), references.CODEBOOKS)
def test_codebooks(M, snr, rule, mean, error):
    length, wrong = oracle.gaussian_codebook(M, snr, 1e-2, rule, 60_000 if M < 100 else 15_000)
    assert agree(*length, *mean)
    assert agree(*wrong, *error)


@pytest.mark.parametrize(("M", "snr", "eps", "expected"), references.UNION_BOUNDS)
def test_union_bounds(M, snr, eps, expected):
    level = oracle.paper_level(M, eps, "distance")
    assert agree(*oracle.gaussian_union_bound(M, snr, level, "distance", 15_000), *expected)


@pytest.mark.parametrize(("bits", "rule", "best", "_"), references.CALIBRATED)
def test_calibrated_lengths(bits, rule, best, _):
    level = oracle.paper_level(2**bits, 1e-3, rule)
    bound = oracle.gaussian_union_bound(2**bits, 1.0, level, rule, 15_000)
    # The bound falls as e^−θ, and a nat of level is worth 1/C channel uses.
    _, mean = oracle.gaussian_walk(1.0, level + math.log(bound.value / 1e-3), rule, 15_000)
    spread = math.hypot(mean.stderr, bound.stderr / bound.value / (math.log(2) / 2))
    assert agree(mean.value, spread, best, 0.03)


@pytest.mark.parametrize(("bits", "means"), references.EXACT_MEANS)
def test_exact_means(bits, means):
    found = [oracle.bsc_mean(2**bits, 0.11, 1e-3, rule) for rule in ("distance", "threshold")]
    unerased = math.ceil(math.log2((2**bits - 1) / 1e-3))
    assert [*found, unerased / 0.5] == pytest.approx(means, abs=1e-6)


@pytest.mark.parametrize(("bits", "mean"), references.THRESHOLD_MEANS)
def test_threshold_means(bits, mean):
    level = oracle.paper_level(2**bits, 1e-3, "threshold")
    assert agree(*oracle.gaussian_walk(1.0, level, "threshold", 50_000)[1], mean, 0.01)


@pytest.mark.parametrize(
    "row",
    [row for row in table("mean_blocklength.csv") if row["mean"] < 700],
    ids=lambda row: f"{row['mean']}",
)
def test_theorem_2(row):
    level = oracle.paper_level(2 ** int(row["bits"]), row["eps"], "distance")
    _, mean = oracle.gaussian_walk(10 ** (row["snr_db"] / 10), level, "distance", 4000)
    assert agree(*mean, row["mean"], row["stderr"])


def test_schedules():
    outage = 5e-5
    tau, _ = oracle.gaussian_walk(1.0, math.log((2**30 - 1) / (1e-3 - outage)), "distance", 60_000)
    for cost, *means in references.SCHEDULES:
        for found, mean in zip(oracle.best_schedules(tau, outage, cost), means, strict=True):
            assert agree(found, np.std(tau) / math.sqrt(tau.size), mean, 0.2)


@pytest.mark.parametrize("name", ["rayleigh-36-6", "rayleigh-36-2-mmse"])
def test_tails_with_pilots(name):
    rows = [row for row in table("exact_laws.csv") if row["channel"] == name]
    _, block, pilots, *metric = name.split("-")
    snr, level = (
        10 ** (rows[0]["snr_db"] / 10),
        math.log((2 ** rows[0]["bits"] - 1) / rows[0]["eps"]),
    )
    blocks = [int(row["n"]) // 36 for row in rows]
    found = oracle.pilot_survival(
        snr, int(block), int(pilots), "".join(metric), level, blocks[-1], -400
    )
    assert found[blocks] == pytest.approx([row["survival"] for row in rows], rel=1e-3)
