import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import agree, codebook_at, oracle, references, table, worse_from
from helpers.oracle import scheduled_mean
from scipy import stats

from vlsf_jax import bsc, plan_feedback
from vlsf_jax.channels import Discrete, Rayleigh
from vlsf_jax.links import early_decisions

BSC = Discrete([[0.89, 0.11], [0.11, 0.89]])


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "optimal", "periodic"), references.SCHEDULES)
def test_command_against_the_reference(vlsf, cost, optimal, periodic):
    rows = json.loads(
        vlsf(f"schedule --bits 30 --feedback-cost {cost} --trials 3e5 --format json")[0]
    )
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
    assert all(2**30 * math.exp(-row["level"]) + row["outage_limit"] < 1.0001e-3 for row in rows)
    assert rows[3]["fixed_length"] == 106  # Shannon's bound gives 27.7 bits at 100 uses


@pytest.mark.slow
def test_the_promise_holds_on_a_real_codebook(vlsf):
    line = "schedule --bits 4 --eps 0.02 --feedback-cost 2 --max-feedbacks 2 --trials 2e4"
    for row in json.loads(vlsf(f"{line} --format json")[0]):
        real, wrong = codebook_at(row["level"], 9, 200_000, 16, 1.0)
        late = real.tau > row["times"][-1]
        assert late.mean() <= row["outage_limit"] + 4 * math.sqrt(late.mean() / 200_000)
        assert np.mean(wrong | late) <= row["error"] <= 0.02
        cost = 0 if row["schedule"] == "no feedback" else 2
        assert (
            scheduled_mean(real.pmf, row["times"], cost) <= row["mean"] + 4 * row["stderr"] + 1e-9
        )


@pytest.mark.slow
def test_the_outage_limit_covers_the_exact_outage(monkeypatch):
    """A small sample often chooses too early an end, which the second sample must move out."""
    monkeypatch.setattr(early_decisions, "has_exact_law", lambda *_: False)
    missed = plans = 0
    for seed in range(12):
        best = plan_feedback(seed, 4000, 256, None, 1e-9, max_feedbacks=3, channel=BSC)
        for plan in (best, *best.baselines):
            exact = bsc(256, 0.11, 255 * math.exp(-plan.level), rule="threshold").pmf
            assert 255 * math.exp(-plan.level) + plan.outage_limit <= 1e-9
            missed += exact[plan.times[-1] + 1 :].sum() > plan.outage_limit
            plans += 1
    assert missed <= 0.01 * plans + 3 * math.sqrt(0.01 * plans)


@pytest.mark.slow
def test_the_figures_come_from_trajectories_that_chose_nothing(monkeypatch):
    """The second sample is made a worse channel. Every figure must then show it."""
    sampled_tails, firsts = early_decisions.sampled_tails, []

    def worse_the_second_time(point, outages, first):
        firsts.append(first)
        return sampled_tails(point._replace(snr=point.snr * (0.9 if first else 1)), outages, first)

    point = 0, 20_000, 256, 1.0, 1e-3
    honest = plan_feedback(*point, max_feedbacks=3)
    monkeypatch.setattr(early_decisions, "sampled_tails", worse_the_second_time)
    found = plan_feedback(*point, max_feedbacks=3)
    assert firsts == [0, 20_000]
    assert found.times[:-1].tolist() == honest.times[:-1].tolist()
    assert found.times[-1] > 1.05 * honest.times[-1]
    assert found.mean > 1.03 * honest.mean


def literature(quick):
    for row in table("feedback_times.csv"):
        marks = () if quick(row) else pytest.mark.slow
        yield pytest.param(row, marks=marks, id="{channel}-{bits:g}-{feedbacks:g}".format(**row))


@pytest.mark.parametrize(
    "row", list(literature(lambda row: row["bits"] == 20 and row["feedbacks"] == 4))
)
def test_no_worse_than_the_literatures_optimum(row):
    """But for the margin: a share of eps from a grid, and a last time that is confirmed."""
    value = row["parameter"] if row["channel"] in ("bsc", "bec") else 10 ** (row["parameter"] / 10)
    options = {"max_feedbacks": row["feedbacks"], "channel": row["channel"], "rule": "threshold"}
    plan = plan_feedback(0, 100_000, 2 ** int(row["bits"]), value, row["eps"], **options)
    assert plan.mean <= 1.005 * row["mean"]
    # The receiver here also remembers a passage between two times, so it may be a little shorter.
    assert plan.mean >= 0.97 * row["mean"]
    assert 2 ** row["bits"] * math.exp(-plan.level) < row["eps"]


@pytest.mark.slow
def test_the_posterior_rule_is_far_shorter():
    plan = plan_feedback(
        0, 50_000, 2**20, 10**0.02, 1e-3, max_feedbacks=4, channel="bpsk", rule="posterior"
    )
    assert (plan.mean <= 58, plan.times.size) == (True, 4)


@pytest.mark.slow
def test_late_decisions_against_a_real_codebook():
    link = oracle.Link(np.array([-1.0, 1]), 1.0)
    plan = plan_feedback(
        0, 30_000, 16, 1.0, 0.01, feedback_cost=1, max_feedbacks=3, channel="bpsk", rule="posterior"
    )
    for each in (plan, *plan.baselines):
        look, wrong = oracle.late_decisions(link, 16, each.level, each.times, 60_000)
        uses = each.times[look] + (look + 1) * (each is plan)
        assert agree(each.mean, each.stderr, *oracle.average(uses))
        assert 0.005 < wrong.mean() <= each.error + 4 * math.sqrt(0.01 / wrong.size)
        assert each.error <= 0.01


LATE = {"channel": "bpsk", "rule": "posterior"}


@pytest.mark.slow
def test_late_decisions_are_confirmed_on_trajectories_that_chose_nothing(monkeypatch):
    honest = plan_feedback(0, 5000, 16, 1.0, 0.01, max_feedbacks=3, **LATE)
    worse_from(5000, 0.9, monkeypatch)
    found = plan_feedback(0, 5000, 16, 1.0, 0.01, max_feedbacks=3, **LATE)
    assert found.times[:-1].tolist() == honest.times[:-1].tolist()
    assert found.mean > 1.02 * honest.mean


@pytest.mark.slow
def test_the_limit_on_late_decisions_covers_the_true_error():
    """Two words differ in d of n places, and the one guess then errs with Q(√(snr·d))."""
    for seed in range(12):
        plan = plan_feedback(seed, 3000, 2, 1.0, 0.15, max_feedbacks=1, **LATE)
        d = np.arange(plan.times[0] + 1)
        assert stats.binom.pmf(d, d[-1], 0.5) @ stats.norm.sf(np.sqrt(d)) <= plan.error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr", "eps", "rule"),
    [
        ("gaussian", 10**0.5, 1e-12, None),
        ("bsc", 0.05, 1e-12, None),
        (Rayleigh("qpsk", 6, 2, "nearest"), 10.0, 1e-6, None),
        ("gaussian", 2.0, 1e-6, "posterior"),
    ],
    ids=range(4),
)
def test_tiny_errors_on_every_kind_of_channel(channel, snr, eps, rule):
    plan = plan_feedback(
        0, 10_000, 2**30, snr, eps, feedback_cost=2, max_feedbacks=4, channel=channel, rule=rule
    )
    assert plan.error > 0.5 * eps
    assert plan.times[0] < plan.mean < plan.baselines[-1].mean
    assert not np.any(plan.times % getattr(channel, "uses_per_step", 1))


@pytest.mark.parametrize("cost", [10, 100])
def test_the_best_plan_is_never_worse_than_a_baseline(cost):
    best = plan_feedback(
        0, 1, 2**30, 1.0, 1e-3, feedback_cost=cost, max_feedbacks=4, channel="bpsk"
    )
    assert best.mean <= min(plan.mean for plan in best.baselines)
    assert (best.name, best.feedbacks == 0) == ("optimal", cost == 100)


@pytest.mark.slow
def test_table_and_plot(vlsf):
    out, _ = vlsf("schedule --max-feedbacks 4 --trials 2e4 --plot times.svg")
    assert len(out.splitlines()[0].split(":")[1].split()) == 4
    assert "fixed-length code needs 106 uses" in out
    assert max(map(len, out.splitlines())) <= 80
    assert "Feedback times" in Path("times.svg").read_text()
