import itertools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import python
from helpers.oracle import scheduled_mean
from hypothesis import given, settings, strategies as st

from vlsf_jax import bec, curve, schedule, simulate, tail
from vlsf_jax.links.schedule import best_periodic


@settings(max_examples=400)
@given(
    st.lists(st.integers(0, 4), min_size=1, max_size=9).filter(any),  # small integers make ties
    st.sampled_from([0, 0.3, 1, 4]),
    st.none() | st.integers(1, 6),
    st.sampled_from([0, 0.0731, 0.4142]),
)
def test_against_exhaustive_search(weights, cost, most, outage):
    pmf = np.array(weights) / sum(weights)
    best = min(
        scheduled_mean(pmf, times, cost)
        for count in range(1, (most or pmf.size) + 1)
        for times in itertools.combinations(range(pmf.size), count)
        if pmf[times[-1] + 1 :].sum() <= outage
    )
    found = schedule(pmf, feedback_cost=cost, max_feedbacks=most, outage=outage)
    assert found.mean == pytest.approx(best) == scheduled_mean(pmf, found.times, cost)
    assert found.outage == pytest.approx(pmf[found.times[-1] + 1 :].sum())
    assert found.outage <= outage
    assert np.all(np.diff(found.times) > 0)
    assert len(found.times) <= (most or pmf.size)


@pytest.mark.parametrize("cost", [0, 2.5])
@pytest.mark.parametrize("shape", ["flat", "rough", "bec"])
def test_against_the_quadratic_recursion(shape, cost):
    rough = np.random.default_rng(0).random(200) ** 8
    weights = {"flat": np.ones(200), "rough": rough, "bec": bec(2**30, 0.5, 1e-3).pmf}[shape]
    pmf = weights / weights.sum()
    t, alive = np.arange(pmf.size), 1 - np.cumsum(pmf)
    legs = np.where(t > t[:, None], (t - t[:, None] + cost) * alive[:, None], np.inf)
    best = t + cost
    for most in range(1, 80):
        found = schedule(pmf, feedback_cost=cost, max_feedbacks=most)
        assert found.mean == pytest.approx(best[-1], rel=1e-11)
        assert len(found.times) <= most
        best = np.minimum(best, (best[:, None] + legs).min(axis=0))


def test_a_wide_uniform_law_is_cut_evenly():
    found = schedule(np.append(0, np.full(20_000, 1 / 20_000)), max_feedbacks=16)
    assert found.times.tolist() == list(range(1250, 20_001, 1250))


@pytest.mark.parametrize(
    ("pmf", "options", "message"),
    [
        ([0.5, 0.4], {}, "sum to 1, got 0.9"),
        ([], {}, "sum to 1"),
        ([1.5, -0.5], {}, "pmf must be finite and at least 0"),
        ([math.nan, 1], {}, "pmf must"),
        ([[0.5, 0.5]], {}, "vector"),
        ("abc", {}, "pmf must hold real"),
        ([1], {"feedback_cost": math.inf}, "feedback_cost"),
        ([1], {"max_feedbacks": 1.5}, "max_feedbacks"),
        ([1], {"outage": 1}, "outage"),
    ],
)
def test_bad_input(pmf, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        schedule(pmf, **options)


@pytest.mark.slow
def test_a_sample_too_small_for_the_outage_warns_and_a_tail_does_not():
    point, options = (2**30, 1.0, 1e-3), {"feedback_cost": 4, "max_feedbacks": 4, "outage": 1e-9}
    result = simulate(0, 2000, *point)
    for law in (result, result.pmf, curve(0, 2000, 30, 1.0, 1e-3).at()):
        with pytest.warns(RuntimeWarning, match="2,000 trajectories cannot support outage = 1e-09"):
            assert schedule(law, **options).outage > 1e-6
    assert schedule(result, outage=0.01).outage <= 0.01

    far = tail(0, 50_000, *point, down_to=1e-10)
    found = schedule(far, **options)
    assert found.outage == far.survival[found.times[-1]] <= 1e-9 < far.survival[found.times[-1] - 1]
    with pytest.warns(RuntimeWarning, match="this tail cannot support"):
        schedule(far, outage=1e-13)


def test_a_series_is_read_by_its_index():
    tau = np.random.default_rng(0).integers(40, 90, 500) * 2
    expected = schedule(np.bincount(tau) / 500, feedback_cost=4)
    series = pd.Series(tau).value_counts(normalize=True)
    for law in (series, series.sort_index(), series.to_dict()):
        assert schedule(law, feedback_cost=4).mean == pytest.approx(expected.mean)
    assert expected.mean > tau.mean()
    with pytest.raises(ValueError, match="whole stopping times"):
        schedule(pd.Series([0.5, 0.5], ["a", "b"]))


def test_a_schedule_for_an_array_loads_no_jax():
    call = "vlsf_jax.schedule([0, 0.5, 0.5], feedback_cost=1)"
    run = python("-c", f"import sys, vlsf_jax; {call}; print('jax' in sys.modules)")
    assert run.stdout == "False\n", run.stderr


@given(
    st.lists(st.integers(0, 4), min_size=2, max_size=12).filter(any),
    st.sampled_from([0, 0.3, 4]),
    st.none() | st.integers(1, 6),
    st.integers(1, 3),
)
def test_the_best_period_against_exhaustive_search(weights, cost, most, step):
    pmf = np.bincount(step * np.arange(1, len(weights) + 1), weights) / sum(weights)
    last = pmf.size - 1
    options = ([*range(period, last, period), last] for period in range(step, last + 1, step))
    best = min(scheduled_mean(pmf, x, cost) for x in options if len(x) <= (most or last))
    times = best_periodic(1 - np.cumsum(pmf), last, cost, most, step)
    assert scheduled_mean(pmf, times, cost) == pytest.approx(best)
