import itertools
import json
import math
from pathlib import Path

import numpy as np
import oracle
import pytest
import references
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import codebook_at

from vlsf_jax import bec, schedule


def by_definition(pmf, times, cost):
    """The mean over τ of the time of the report and the feedback sent until then."""
    total = 0
    for tau, mass in enumerate(pmf):
        k = next((k for k, time in enumerate(times) if time >= tau), len(times) - 1)
        total += mass * (times[k] + cost * (k + 1))
    return total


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
        by_definition(pmf, times, cost)
        for count in range(1, (most or pmf.size) + 1)
        for times in itertools.combinations(range(pmf.size), count)
        if pmf[times[-1] + 1 :].sum() <= outage
    )
    found = schedule(pmf, feedback_cost=cost, max_feedbacks=most, outage=outage)
    assert found.mean == pytest.approx(best) == by_definition(pmf, found.times, cost)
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


@pytest.mark.parametrize(("cost", "optimal", "periodic"), references.SCHEDULES)
def test_command_against_the_reference(vlsf, cost, optimal, periodic):
    rows = json.loads(vlsf(f"schedule --bits 30 --feedback-cost {cost} --format json")[0])
    assert [row["schedule"] for row in rows] == [
        "optimal",
        "periodic",
        "every symbol",
        "no feedback",
    ]
    assert [row["mean"] for row in rows[:2]] == pytest.approx([optimal, periodic], abs=0.4)
    assert rows[2]["mean"] == pytest.approx(
        78.68 * (1 + cost), abs=4 * rows[2]["stderr"] + 0.02 * (1 + cost)
    )
    assert all(row["error"] <= 1e-3 for row in rows)


def test_the_promise_holds_on_a_real_codebook(vlsf):
    line = "schedule --bits 4 --eps 0.02 --feedback-cost 2 --max-feedbacks 2 --trials 2e4"
    for row in json.loads(vlsf(f"{line} --format json")[0]):
        real, wrong = codebook_at(row["level"], 9, 200_000, 16, 1.0)
        late = real.tau > row["times"][-1]
        assert late.mean() <= row["outage_limit"] + 4 * math.sqrt(late.mean() / 200_000)
        assert np.mean(wrong | late) <= row["error"] <= 0.02
        cost = 0 if row["schedule"] == "no feedback" else 2
        assert by_definition(real.pmf, row["times"], cost) <= row["mean"] + 4 * row["stderr"] + 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_the_outage_is_confirmed_on_trajectories_that_chose_nothing(vlsf, x64, seed):
    """So few trials allow so few late ones that the second sample often moves the last time."""
    trials, steps, eps = 400, 120, 0.03
    line = f"schedule --bits 6 --eps {eps} --trials {trials} --seed {seed} --format json"
    v, nu = (x[:, trials:] for x in oracle.distances(seed, 2 * trials, steps, 1.0))
    score = oracle.scipy_score(v, nu, np.arange(1, steps + 1)[:, None], 1.0)
    for row in json.loads(vlsf(line)[0]):
        tau = (score >= row["level"]).argmax(axis=0) + 1
        late = int(np.sum(tau > row["times"][-1]))
        limit = stats.binomtest(late, trials, alternative="less").proportion_ci(0.99).high
        assert 63 * math.exp(-row["level"]) + limit <= eps
        assert row["outage_limit"] == pytest.approx(limit)
        cost = 0 if row["schedule"] == "no feedback" else 1
        assert row["mean"] == pytest.approx(
            by_definition(np.bincount(tau) / trials, row["times"], cost)
        )


def test_table_plot_and_few_trials(vlsf):
    out, err = vlsf("schedule --max-feedbacks 4 --trials 2e4 --plot times.svg")
    assert len(out.splitlines()[0].split(":")[1].split()) == 4
    assert "too few to see further" in err
    assert "Feedback times" in Path("times.svg").read_text()
