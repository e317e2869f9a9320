import io
import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import agree, oracle, table, worse_from
from helpers.examples import Erasures
from hypothesis import given, settings, strategies as st
from scipy import stats

from vlsf_jax import NoSetting, harq, plot
from vlsf_jax.channels import Discrete, Rayleigh
from vlsf_jax.links import design as designing

on_bpsk = partial(harq, 0, 100_000, 2**30, 1.0, channel="bpsk")


@pytest.fixture(
    params=[False, pytest.param(True, marks=pytest.mark.slow)], ids=["exact", "sampled"]
)
def either_way(request, monkeypatch):
    """Run on the exact law, and on the sampler that other rules and channels need."""
    if request.param:
        monkeypatch.setattr(designing, "has_passage_law", lambda *_: False)


@pytest.mark.parametrize("row", table("harq.csv"), ids=lambda row: f"{row['service']}")
def test_against_the_reference(row, either_way):
    link = {name: row[name] for name in ("frame", "feedback_uses", "rounds", "level", "detector")}
    M, snr, feedback_snr = (
        2 ** int(row["bits"]),
        10 ** (row["snr_db"] / 10),
        10 ** (row["feedback_snr_db"] / 10),
    )
    if not link["feedback_uses"]:
        link["detector"] = feedback_snr = None
    found = harq(0, 100_000, M, snr, None, feedback_snr=feedback_snr, channel="bpsk", **link)
    latency = row["latency"] - row["feedback_uses"]  # the table counts the last answer too
    assert (found.service, found.latency) == pytest.approx((row["service"], latency), rel=3e-3)
    assert (found.error, found.undetected) == pytest.approx(
        (row["error"], row["undetected"]), rel=0.03
    )
    assert agree(found.service, found.stderr, row["service"], 0)


@pytest.mark.parametrize(
    ("frame", "uses", "rounds", "eps", "service"),
    [
        (40, 4, 10, 1e-2, 102.14),
        (40, 4, 10, 1e-3, 122.54),
        (50, 9, 8, 1e-5, 140.82),
        (25, 9, 16, 1e-5, 161.64),
    ],
)
def test_optimised_links(frame, uses, rounds, eps, service, either_way):
    """The optimum of a lattice recursion, as in data/harq.csv."""
    found = on_bpsk(eps, frame=frame, feedback_uses=uses, rounds=rounds)
    assert found.service == pytest.approx(service, rel=0.01)
    assert 0.9 * eps < found.error <= eps - 2.33 * found.error_stderr


@pytest.mark.slow
@pytest.mark.parametrize(("level", "service"), [(28, 58.08), (31, 59.70)])
def test_on_off_feedback_over_fading(level, service):
    link = {"frame": 40, "feedback_uses": 4, "rounds": 10, "level": level, "detector": 36.841}
    found = harq(0, 100_000, 2**30, 10.0, None, channel=Rayleigh("qpsk", 36, 6, "nearest"), **link)
    assert agree(found.service, found.stderr, service, 0.08)
    assert found.undetected == pytest.approx(2**30 * math.exp(-level))


@pytest.mark.slow
def test_the_posterior_rule_is_quicker():
    link = {"frame": 40, "feedback_uses": 4, "rounds": 10, "rule": "posterior"}
    found = harq(0, 30_000, 2**30, 1.0, 1e-3, channel="bpsk", **link)
    assert (found.service <= 116, found.error <= 1e-3) == (True, True)


@pytest.mark.parametrize(
    ("channel", "link"),
    [("bpsk", oracle.Link(np.array([-1.0, 1]), 1.0)), ("complex-gaussian", oracle.Link(None, 0.4))],
)
def test_against_the_protocol_itself(channel, link):
    """Real codebooks and real flips. The figures bound the truth, and closely at this level."""
    settings = {"frame": 8, "feedback_uses": 2, "rounds": 5, "level": 5.5, "detector": -0.4}
    amplitude = math.sqrt(2 * link.snr * (2 if link.points is None else 1))
    flips = stats.norm.sf(amplitude - 0.4), stats.norm.sf(amplitude + 0.4)
    rng = np.random.default_rng(0)
    i = np.cumsum([link.densities(rng, 100_000, 4) for _ in range(30)], axis=0)[5::6]
    looks = i.max(axis=2) >= 5.5, i[..., 0] > i[..., 1:].max(axis=2) + 1e-9
    service, latency, wrong, arrival = oracle.run_link(rng, *looks, range(6, 31, 6), 2, 0, *flips)
    found = harq(0, 100_000, 4, link.snr, None, channel=channel, rule="threshold", **settings)
    for bound, real in ((found.service, service), (found.latency, latency)):
        mean, stderr = oracle.average(real)
        assert -4 * math.hypot(stderr, found.stderr) < bound - mean < 0.01 * mean
    mean, stderr = oracle.average(arrival == np.inf)
    assert -4 * math.hypot(stderr, found.error_stderr) < found.error - mean < 0.05 * mean
    assert 0.2 * found.undetected < wrong.mean() < found.undetected


def test_a_missed_deadline_of_one_in_ten_million():
    """With perfect feedback and one round, the error is a binomial tail."""
    level, n = 60.0, 400
    channel = Discrete([[0.89, 0.11], [0.11, 0.89]])
    found = harq(
        0, 100_000, 4, None, None, frame=n, feedback_uses=0, rounds=1, level=level, channel=channel
    )
    flips = math.floor((n * math.log(2 * 0.89) - level) / math.log(0.89 / 0.11))
    expected = stats.binom.sf(flips, n, 0.11)
    assert expected < 1e-7
    assert agree(found.error, found.error_stderr, expected, 0)
    assert found.error_stderr < 0.03 * expected


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_missed_deadline_that_no_sample_sees_is_still_bounded():
    """Any one erasure in 30 symbols misses the level."""
    link = {"frame": 30, "feedback_uses": 0, "rounds": 1, "level": 29.5 * math.log(3)}
    found = harq(0, 1000, 2, None, None, channel=Erasures(1e-9), **link)
    assert found.error >= 30 * 1e-9


@pytest.mark.slow
def test_the_figures_come_from_trajectories_that_chose_nothing(monkeypatch):
    """The second sample is made a worse channel, which the figures must then show."""
    design = partial(harq, 0, 5000, 2**30, 1.0, 1e-2, frame=40, feedback_uses=4, rounds=10)
    honest = design()
    worse_from(5000, 0.8, monkeypatch)
    assert design().service > 1.1 * honest.service


def test_a_link_that_misses_eps_says_so():
    link = {"frame": 50, "rounds": 8, "level": 22}
    with pytest.raises(NoSetting, match=r"at level = 22.*0\.014"):
        on_bpsk(1e-5, feedback_uses=0, **link)
    with pytest.warns(RuntimeWarning, match="misses eps = 1e-05"):
        missing = on_bpsk(1e-5, feedback_uses=9, detector=-1.5, **link)
    evaluated, within = (on_bpsk(eps, feedback_uses=0, **link) for eps in (None, 0.02))
    assert evaluated.error == within.error == pytest.approx(0.0139, rel=0.01)
    safe = on_bpsk(1e-5, frame=60, rounds=8, feedback_uses=9)
    assert missing.service < safe.service
    assert plot.service([missing, safe]).lines[-1].get_ydata() == [safe.service]


@pytest.mark.parametrize("fixed", ["--feedback-uses 0,9", "--feedback-uses 4,9 --detector -1"])
def test_the_command_never_stars_a_link_that_misses_eps(vlsf, fixed):
    line = f"harq --bits 30 --channel bpsk --frame 50 --rounds 8 --level 22 {fixed} --csv a.csv"
    out, err = vlsf(f"{line} --eps 1e-5", status=1)
    assert ("*" in out, "Best" in out, "cannot meet --eps 1e-05" in err) == (False, False, True)
    assert not pd.read_csv("a.csv").best.any()
    assert "Best" in vlsf(f"{line} --eps 0.03")[0]


def is_feasible(snr_db, log_eps, rounds, channel):
    link = {"frame": 50, "feedback_uses": 9, "rounds": rounds, "channel": channel}
    try:
        harq(0, 1, 2**30, 10 ** (snr_db / 10), 10.0**log_eps, **link)
    except NoSetting:
        return False
    return True


@pytest.mark.parametrize(("log_eps", "rounds"), [(-16, 1024), (-30, 8)])
@pytest.mark.slow
def test_no_numerical_floor_counts_as_a_missed_deadline(log_eps, rounds):
    assert is_feasible(10, log_eps, rounds, "bpsk")


def test_the_bound_below_that_floor_still_holds():
    """One round on the BEC, as a matrix: the receiver is late if under 140 of 400 get through."""
    link = {"frame": 400, "feedback_uses": 0, "rounds": 1, "level": 139.5 * math.log(2)}
    found = harq(0, 1, 2, None, None, channel=Discrete([[0.7, 0.3, 0], [0, 0.3, 0.7]]), **link)
    late = stats.binom.cdf(139, 400, 0.7)
    assert (
        late < found.error - found.undetected + 3 * found.error_stderr < 1e-25
    )  # the floor is 4e-19


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.sampled_from([-2, 0, 10, 20]),
    st.integers(-24, -2),
    st.sampled_from([1, 2, 3, 8]),
    st.sampled_from([1, 7, 200]),
    st.sampled_from(["bpsk", "qpsk"]),
)
def test_more_time_or_a_looser_eps_never_makes_a_link_infeasible(db, log_eps, rounds, more, name):
    if is_feasible(db, log_eps, rounds, name):
        assert is_feasible(db, log_eps, rounds + more, name)
        assert is_feasible(db, log_eps + min(more / 10, 1), rounds, name)


def test_one_setting_may_be_fixed():
    link = {"frame": 40, "feedback_uses": 4, "rounds": 10}
    level, detector = on_bpsk(1e-2, level=27, **link), on_bpsk(1e-2, detector=-1.2, **link)
    assert (level.level, detector.detector) == (27, -1.2)
    assert max(level.error, detector.error) <= 1e-2
    assert min(level.service, detector.service) > 102.14


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rounds": 3}, r"least error is about 0\.02.*deadline of 3 rounds is too short"),
        ({"detector": 1.0}, "too many false stops"),
        ({"level": 5}, "at level = 5"),
        ({"feedback_uses": 40}, "fills the frame"),
        ({"channel": Rayleigh("qpsk", 10), "rule": "posterior"}, "36 .* within a fading block"),
        ({"times": [40, 80]}, "either frame .* or times .* not both"),
        ({"frame": None}, "either frame"),
        ({"frame": None, "times": [40, 80]}, "leave out rounds"),
        ({"frame": None, "rounds": None, "times": [80, 80]}, "must rise, but 80 follows 80"),
        ({"frame": None, "rounds": None, "times": "best"}, "needs rounds"),
        ({"frame": None, "times": "Best"}, "use 'best'"),
        ({"rounds": None}, "as rounds or as deadline"),
        ({"delay": -1}, "delay is a wait.*got -1"),
        ({"delay": math.nan}, "delay is a wait"),
        ({"deadline": 35}, "36 forward uses, which is longer than the deadline of 35"),
        ({"undetected": 0}, "undetected = 0 can never"),
        ({"feedback_errors": (0.9, 0.2)}, "add up to at most 1"),
        ({"rounds": 0}, "rounds"),
        ({"frame": 2.5}, "frame"),
        ({"level": math.nan}, "level"),
        ({"feedback_snr": -3}, "feedback_snr must be positive"),
        ({"channel": "bsc", "snr": 0.1}, "give feedback_snr"),
        ({"batch": 10, "channel": "gaussian"}, "batch"),
    ],
)
def test_bad_input(change, message):
    link = {"frame": 40, "feedback_uses": 4, "rounds": 10, "channel": "bpsk"}
    with pytest.raises(ValueError, match=message):
        harq(**{"key": 0, "batch": 20_000, "M": 2**30, "snr": 1.0, "eps": 1e-6, **link, **change})


@pytest.mark.slow
def test_the_command_finds_the_best_pair(vlsf):
    line = "harq --bits 30 --channel bpsk --eps 1e-3 --trials 2e4"
    out, err = vlsf(
        f"{line} --frame 8,40,50 --feedback-uses 4,8 --deadline 400 --format csv --plot h.svg"
    )
    frame = pd.read_csv(io.StringIO(out))
    assert frame[frame.best == 1].service.item() == frame.service.min()
    assert frame.rounds.tolist() == ((400 + frame.feedback_uses) // frame.frame).tolist()
    assert "frame 8 with 8 feedback uses: --feedback-uses 8 fills" in err
    assert "Service time" in Path("h.svg").read_text()
    assert "--rounds or as --deadline" in vlsf(f"{line} --frame 40 --feedback-uses 4", status=2)[1]
