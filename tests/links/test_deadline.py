"""A guess at the deadline, the feedback link under fading, and the inverse questions."""

import json
import math
from functools import partial

import numpy as np
import pytest
from helpers import agree, code_oracle, oracle, table
from hypothesis import given, settings, strategies as st
from scipy import special, stats

from vlsf_jax import BadFrame, NoSetting, Unreachable, bounds, exact, harq, meet_deadline, plot
from vlsf_jax.channels import Discrete, Fading, QuasiStatic, Rayleigh
from vlsf_jax.codes import Linear
from vlsf_jax.links.feedback_link import Feedback

slow = pytest.mark.slow
QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
FLIPS = 0.2, 0.004  # a missed stop, and a false one


@pytest.mark.parametrize("row", table("last_guess.csv"), ids=lambda row: f"{row['service']}")
def test_against_the_reference(row):
    """Ours is shorter, since the fixed-length bound on the guess is below the reference's."""
    point = 0, 1, 2 ** int(row["bits"]), 10 ** (row["snr_db"] / 10)
    link = {"frame": row["frame"], "rounds": row["rounds"], "feedback_uses": 0, "channel": "bpsk"}
    found = harq(*point, row["eps"], guess=True, **link)
    assert 0.99 * row["service"] < found.service <= row["service"]
    assert found.undetected == found.error <= row["eps"]
    at_its_level = harq(*point, None, level=row["level"], **link)
    assert at_its_level.service == pytest.approx(row["service"], rel=1e-3)
    assert at_its_level.error == pytest.approx(row["error_without_guess"], rel=0.03)
    assert found.wrong_guess < row["eps"] - at_its_level.undetected
    with pytest.raises(NoSetting, match="would meet it: use guess=True"):
        harq(*point, row["eps"], **link)


CHANNELS = {
    "bpsk": ("bpsk", 1.0),
    "saturated": ("qpsk", 100.0),
    "bsc": ("bsc", 0.11),
    "bec": ("bec", 0.3),
    "gaussian": ("gaussian", 1.0),
    "matrix": (Discrete([[1, 0], [0.3, 0.7]]), None),
    "pilots": (Rayleigh("qpsk", 10, 2, "nearest"), 10.0),
    "antennas": (Fading("qpsk", 5, 0, 4, 2.0), 0.3),
    "quasi-static": (QuasiStatic("complex-gaussian", 4), 1.0),
}


@slow
@pytest.mark.parametrize("name", CHANNELS)
@settings(max_examples=3)
@given(st.sampled_from([1e-2, 1e-5, 1e-9]), st.sampled_from([(20, 8), (100, 2), (150, 1)]))
def test_with_a_guess_stop_feedback_is_never_worse_than_a_fixed_length(name, eps, shape):
    (channel, value), (frame, rounds) = CHANNELS[name], shape
    bits = bounds.fixed_length_achievability(frame * rounds, value, eps, channel=channel)
    M, link = int(2 ** (bits - 1e-9)), {"frame": frame, "rounds": rounds, "feedback_uses": 0}
    if M >= 2:
        found = harq(0, 1, M, value, eps, guess=True, channel=channel, rule="threshold", **link)
        assert found.error + 3 * found.error_stderr <= eps
        assert found.service <= frame * rounds * (1 + 1e-12)


def assert_bounds(found, rounds, failed, wrong):
    """The figures bound the counts, and a guess has removed most of the losses."""
    for bound, stderr, counted in (
        (found.service, found.stderr, found.frame * rounds),
        (found.error, found.error_stderr, failed),
        (found.undetected, found.error_stderr, wrong),
    ):
        mean, spread = oracle.average(counted)
        assert mean - 4 * math.hypot(spread, stderr) < bound < 6 * mean
    assert found.service < 1.03 * found.frame * rounds.mean()


@pytest.mark.parametrize("flips", [(0, 0), FLIPS])
@pytest.mark.parametrize(
    ("channel", "link", "rule"),
    [
        ("bpsk", oracle.Link(np.array([-1.0, 1]), 0.8), "threshold"),
        (Fading("qpsk", 4, 1, 2, 1.0), oracle.Antennas(QPSK, 0.5, 2, 1.0, 4, 1), "threshold"),
        (QuasiStatic("qpsk", 2), oracle.Antennas(QPSK, 0.6, 2, 0), "threshold"),
        pytest.param("bpsk", oracle.Link(np.array([-1.0, 1]), 0.8), "posterior", marks=slow),
        pytest.param("gaussian", None, "distance", marks=slow),
    ],
    ids=["bpsk", "pilots", "quasi-static", "posterior", "distance"],
)
@pytest.mark.slow
def test_real_codebooks_err_no_more_than_the_bound(channel, link, rule, flips):
    rng, trials, M, level = np.random.default_rng(0), 20_000, 8, 7.0
    if link is None:
        x = rng.standard_normal((24, trials, M))
        y = x[..., :1] + rng.standard_normal((24, trials, 1))
        v, nu = (np.cumsum(z**2, axis=0)[7::8] for z in (y - x, y))
        metrics, n = -v, np.array([8, 16, 24])[:, None, None]
        passing = oracle.scipy_score(v.min(axis=2, keepdims=True), nu, n, 1.0) >= level
    else:
        gains = [link.gains(rng, trials)] if isinstance(channel, QuasiStatic) else []
        steps = 8 // max(link.block, 1)
        each = [link.densities(rng, trials, M, *gains) for _ in range(3 * steps)]
        metrics = np.cumsum(each, axis=0)[steps - 1 :: steps]
        passing = metrics >= level
        if rule == "posterior":
            passing = special.softmax(metrics, axis=2) >= 1 / (1 + (M - 1) * math.exp(-level))
    options = {
        "frame": 8,
        "feedback_uses": 0,
        "rounds": 3,
        "level": level,
        "feedback_errors": flips,
    }
    design = partial(
        harq, 0, 20_000, M, link.snr if link else 1.0, None, channel=channel, rule=rule, **options
    )
    assert_bounds(design(guess=True), *oracle.guessing_protocol(rng, passing, metrics, *flips))
    assert design(guess=True).error < design().error / 2


@slow
@pytest.mark.parametrize("flips", [(0, 0), FLIPS])
@pytest.mark.parametrize(
    "rows",
    [Linear.design(4).generator_matrix, np.eye(4, dtype=int)[:, [0, 0, 0, 0, 0, 1, 2, 3]]],
    ids=["good", "weak"],
)
def test_the_shipped_receiver_of_a_code_keeps_the_promise(rows, flips):
    """The weak code errs more than random ones do, so their bound must not stand in for it."""
    code, rng = Linear(rows), np.random.default_rng(0)
    options = {"frame": 10, "feedback_uses": 0, "rounds": 3, "feedback_errors": flips}
    link = harq(0, 100_000, code, 1.0, None, level=9.0, guess=True, channel="bpsk", **options)
    messages = rng.integers(0, 2, (100_000, 4))
    decision = code.receive(
        code_oracle.received(rng, code.encode(messages, 30), "bpsk", 1.0), **link.receiver
    )
    cut_off = rng.geometric(flips[1] or 1e-18, len(messages)) < decision.n // 10
    failed, stderr = oracle.average(cut_off | (decision.message != messages).any(axis=1))
    assert failed - 4 * math.hypot(stderr, link.error_stderr) < link.error < 1.6 * failed


@pytest.mark.parametrize(("antennas", "k_factor"), [(1, 0), (4, 0), (2, 5), (64, 1e4)])
def test_the_feedback_link_against_its_received_symbols(antennas, k_factor):
    rng, uses, snr = np.random.default_rng(0), 3, 0.5 / math.sqrt(antennas)
    link = Feedback(uses).link(QuasiStatic("qpsk", antennas, k_factor), snr)
    (detector,) = link.detectors(np.array([0.02]))
    gains = oracle.Antennas(None, snr, antennas, k_factor).gains(rng, 20_000)
    noise = rng.normal(size=(20_000, uses, antennas, 2)) @ [1, 1j] / math.sqrt(2)
    heard = [
        (abs((sent * gains + noise).sum(axis=1)) ** 2).sum(axis=1) > detector
        for sent in (snr**0.5, 0)
    ]
    missed, false_stop = link.flips(np.array(detector))
    assert false_stop == pytest.approx(0.02)
    assert agree(*oracle.average(~heard[0]), missed, 0)
    assert agree(*oracle.average(heard[1]), false_stop, 0)


def test_given_errors_are_those_of_the_model_that_has_them():
    design = partial(
        harq, 0, 1, 2**30, 1.0, None, frame=40, feedback_uses=4, rounds=10, level=28, channel="bpsk"
    )
    modelled, given = design(detector=-1), design(feedback_errors=stats.norm.sf([1, 3]))
    assert (given.service, given.error) == pytest.approx((modelled.service, modelled.error))
    for options, message in (
        ({"feedback_errors": 0.1}, "two probabilities"),
        ({"feedback_errors": (0.1, 2)}, "from 0 to 1"),
        ({"feedback_errors": (0.1, 0), "detector": 1}, "leave out"),
    ):
        with pytest.raises(ValueError, match=message):
            design(**options)


@pytest.mark.parametrize("feedback", [{}, {"feedback_uses": 4}, {"feedback_errors": (0.1, 4e-6)}])
def test_the_answers_are_the_edge_of_what_harq_can_do(feedback):
    options = {"frame": 20, "feedback_uses": 0, "channel": "bpsk", **feedback}
    design = partial(harq, 0, 1, eps=1e-4, rounds=10, guess=True, **options)
    solve = partial(meet_deadline, 0, 1, eps=1e-4, deadline=210, **options)
    least = solve(2**40, None)
    assert least.link == design(2**40, least.snr)
    assert least.share == least.link.service / 210
    fixed = 10 ** (least.fixed_length_snr_db / 10)
    assert bounds.fixed_length_achievability(210, fixed, 1e-4, channel="bpsk") == pytest.approx(
        40, abs=0.01
    )
    most = solve(None, 1.0)
    assert most.link == design(2**most.bits, 1.0)
    for M, snr in ((2**40, least.snr * 10**-0.0011), (2 ** (most.bits + 1), 1.0)):
        with pytest.raises(NoSetting):
            design(M, snr)


@slow
@pytest.mark.parametrize(
    ("channel", "eps"),
    [(QuasiStatic("qpsk", 64, 1e4), 1e-9), (QuasiStatic("16qam"), 1e-4)],
    ids=range(2),
)
def test_in_quasi_static_fading_the_least_snr_is_near_the_outage(channel, eps):
    found = meet_deadline(0, 1, 2**256, None, eps, deadline=400, frame=40, channel=channel)
    assert 0 < found.snr_db - found.fixed_length_snr_db < 0.011
    assert 1 < bounds.outage_capacity(found.snr, eps, channel=channel) / (256 / 400) < 1.8


@pytest.mark.slow
def test_the_command(vlsf, tmp_path):
    line = "solve --deadline 100 --frame 20 --channel bpsk --eps 1e-3"
    (row,) = json.loads(vlsf(f"{line} --bits 16 --format json")[0])
    assert row["snr_db"] == pytest.approx(row["fixed_length_snr_db"], abs=0.011)
    assert (row["error"] <= 1e-3, row["share"]) == (True, row["service"] / 100)
    vlsf("solve --deadline 20 --frame 20 --rule threshold --bits 4 --plot a.svg")
    assert "Mean share of the deadline" in (tmp_path / "a.svg").read_text()
    (row,) = json.loads(vlsf(f"{line} --snr-db 2 --format json")[0])
    limit = bounds.fixed_length_achievability(100, 10**0.2, 1e-3, channel="bpsk")
    assert row["bits"] == row["fixed_length_bits"] == int(limit)
    assert "unreachable at any SNR" in vlsf(f"{line} --bits 101", 1)[1]
    assert "longer than the deadline" in vlsf("solve --deadline 10 --frame 20 --bits 4", 2)[1]
    assert "needs --frame" in vlsf("solve --deadline 10 --bits 4", 2)[1]
    assert "needs --deadline" in vlsf("solve --length 10 --frame 4", 2)[1]
    line = "harq --bits 64 --channel bpsk --eps 1e-5 --frame 25 --rounds 11 --feedback-uses 0"
    assert "use --guess" in vlsf(line, 2)[1]
    (row,) = json.loads(vlsf(f"{line} --guess --format json")[0])
    assert 0 < row["wrong_guess"] < row["undetected"] <= 1e-5


def test_a_mean_length_says_how_many_messages_exceed_it(vlsf):
    out, err = vlsf("solve --length 200 --channel bpsk --format json")
    (row,) = json.loads(out)
    late = exact(2 ** row["bits"], 1.0, 1e-3, channel="bpsk").pmf[201:].sum()
    assert row["late"] == pytest.approx(late, abs=1e-3)
    assert f"is a mean, and {late:.0%} of the messages take longer" in err


def test_the_figure_has_both_kinds_of_code():
    link = {"deadline": 60, "frame": 10, "channel": "bpsk"}
    least, later = (meet_deadline(0, 1, 256, snr, 0.01, **link) for snr in (None, 2.0))
    ours, _, fixed, _ = plot.air_time([later, least]).lines
    assert list(ours.get_ydata()) == [least.share, later.share]
    assert list(fixed.get_ydata()) == [1, later.fixed_length / 60]


@slow
def test_an_eps_below_the_outage_at_every_snr_is_named():
    link = {"deadline": 40, "frame": 20, "channel": QuasiStatic("qpsk")}
    with pytest.raises(Unreachable, match=r"any SNR.*the outage is above eps: add antennas"):
        meet_deadline(0, 1, 2**16, None, 1e-9, **link)
    with pytest.raises(BadFrame, match="longer than the deadline"):
        meet_deadline(0, 1, 2**16, None, 1e-3, **link | {"frame": 41})


def test_feedback_that_never_errs_is_perfect_feedback():
    solve = partial(
        meet_deadline, 0, 1, 2**36, None, 1e-3, deadline=120, frame=30, rule="threshold"
    )
    perfect, given = solve(), solve(feedback_errors=(0, 0))
    assert (given.snr, given.share) == (perfect.snr, perfect.share)
    assert bounds.fixed_length_achievability(120, given.snr, 1e-3) == pytest.approx(36, abs=0.1)


@slow
def test_a_guess_has_no_floor_on_its_error():
    """Some rival is as near as the sent word with about M times the pairwise error."""
    link = {"frame": 200, "rounds": 1, "feedback_uses": 0, "guess": True, "level": 300.0}
    found, d = harq(0, 1, 2**64, 3.0, None, channel="bpsk", **link), np.arange(201)
    union = 2.0**64 * stats.binom.pmf(d, 200, 0.5) @ stats.norm.sf(np.sqrt(3 * d))
    assert union < found.error < 100 * union < 1e-17
    met = meet_deadline(0, 1, 2**64, 10.0, 1e-17, deadline=200, frame=100, channel="bpsk")
    assert met.link.error <= 1e-17
