import io
import math
import re
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import agree, oracle, table
from helpers.examples import Plane, broken
from scipy import stats

import vlsf_jax
from vlsf_jax import bec, calibrate, curve, decode, error_bound, simulate
from vlsf_jax.channels import Discrete, Rayleigh
from vlsf_jax.engine import devices
from vlsf_jax.engine.layout import WalkSpec
from vlsf_jax.rules.posterior import Posterior
from vlsf_jax.sampling.arguments import checked_point
from vlsf_jax.sampling.sample import sample
from vlsf_jax.words import shortlist

posterior = partial(simulate, rule="posterior")


def with_errors(*arguments, channel="gaussian", level=None):
    """`simulate`'s result, and where its decoder was wrong."""
    point = checked_point(*arguments, channel, "posterior")
    point = point._replace(level=level or point.level)
    return sample(point, WalkSpec(point.words, point.rule))


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["gaussian", "bpsk"])
def test_the_sampler_against_a_real_codebook(channel):
    tau, wrong = oracle.shortlist_decoder(channel, 4096, 2.0, 0.1, 4000)
    result, errors = with_errors(1, 60_000, 4096, 2.0, 0.1, channel=channel)
    assert stats.ks_2samp(result.tau, tau).pvalue > 1e-3
    assert agree(result.mean, result.stderr, *oracle.average(tau))
    assert agree(*oracle.average(errors), *oracle.average(wrong))
    assert agree(result.error, result.error_stderr, *oracle.average(wrong))


@pytest.mark.parametrize("row", table("posterior.csv"), ids=lambda row: f"{row['mean']}")
@pytest.mark.slow
def test_against_the_reference(row):
    M, snr, eps = 2 ** int(row["bits"]), 10 ** (row["snr_db"] / 10), row["eps"]
    result = posterior(1, 20_000, M, snr, eps, channel=row["channel"])
    assert agree(result.mean, result.stderr, row["mean"], row["stderr"])
    assert agree(
        result.error / eps, result.error_stderr / eps, row["error_over_eps"], row["its_stderr"]
    )
    assert ("not proven" in str(result)) == (row["channel"] != "gaussian")


@pytest.mark.parametrize("eps", [0.1, 0.01])
@pytest.mark.parametrize("M", [16, 2**20])
@pytest.mark.slow
def test_counted_weighed_and_promised_errors(M, eps):
    result, errors = with_errors(2, 100_000, M, 2.0, eps)
    bound = error_bound(2, 100_000, M, 2.0, eps, rule="posterior")
    assert agree(result.error, result.error_stderr, *oracle.average(errors))
    assert result.error - 4 * result.error_stderr < bound.value < bound.upper() < eps
    assert bound.proven


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr"),
    [
        ("complex-gaussian", 1.0),
        ("4pam", 10.0),
        ("bsc", 0.11),
        (Discrete([[1, 0], [0.3, 0.7]]), None),
        (Rayleigh("qpsk", 2), 3.0),
        (Plane(), 1.0),
    ],
    ids=range(6),
)
@pytest.mark.unoptimised
def test_every_kind_of_channel(channel, snr):
    result, errors = with_errors(3, 10_000, 256, snr, 0.05, channel=channel)
    assert agree(result.error, result.error_stderr, *oracle.average(errors))
    assert result.error < 0.05
    # No rule beats the one that sees every word, and the shortlist costs under two uses.
    best = decode(3, 1000, 256, snr, 0.05, channel=channel, rule="posterior")
    assert -4 * best.stderr < result.mean - best.mean < 2


@pytest.mark.slow
def test_on_the_bec_it_waits_for_the_last_rival_to_fall():
    """At 64 words or fewer nothing is left unlisted, and the mean has a closed form."""
    unerased = np.arange(60)
    expected = np.sum(1 - (1 - 0.5**unerased) ** 15) / 0.6
    result = posterior(0, 20_000, 16, 0.4, 1e-3, channel="bec")
    assert agree(result.mean, result.stderr, expected, 0)
    assert result.error == 0
    assert posterior(0, 5000, 2**30, 0.4, 1e-3, channel="bec").mean < bec(2**30, 0.4, 1e-3).mean


@pytest.mark.parametrize(("bits", "target"), [(8, 28.5), (30, 74.5), (100, 215.8)])
@pytest.mark.slow
def test_calibrated_lengths(bits, target):
    code = calibrate(0, 200_000, 2**bits, 1.0, 1e-3, rule="posterior")
    assert (code.mean <= target, code.error <= 1e-3, code.confirmed) == (True, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["gaussian", "bpsk"])
def test_a_calibrated_code_keeps_its_promise(channel):
    code = calibrate(0, 20_000, 256, 2.0, 0.02, channel=channel, rule="posterior")
    _, errors = with_errors(1, 200_000, 256, 2.0, 0.02, channel=channel, level=code.level)
    error = code.stop_at_zero * 255 / 256 + (1 - code.stop_at_zero) * errors.mean()
    assert 0.015 < error <= code.error + 4 * math.sqrt(0.02 / errors.size)


@pytest.mark.slow
def test_small_codebooks():
    nothing, guess = posterior(0, 50, 1, 1.0, 0.1), posterior(0, 50, 2, 1.0, 0.5)
    assert (nothing.mean, nothing.error, guess.mean, guess.error) == (0, 0, 0, 0.5)
    whole, listed = (posterior(0, 20_000, M, 1.0, 0.05) for M in (64, 65))
    assert agree(
        whole.mean, whole.stderr, *oracle.gaussian_codebook(64, 1.0, 0.05, "posterior", 20_000)[0]
    )
    assert 0 < listed.mean - whole.mean < 1
    np.testing.assert_array_equal(
        decode(0, 500, 64, 1.0, 0.05, rule="posterior").tau, whole.tau[:500]
    )
    two = posterior(0, 20_000, 2, 1.0, 0.05)
    length, error = oracle.gaussian_codebook(2, 1.0, 0.05, "posterior", 40_000)
    assert agree(two.mean, two.stderr, *length)
    assert agree(two.error, two.error_stderr, *error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bits", "snr", "eps"),
    [(30, 1.0, 0.5), (30, 10.0, 1e-300), (30, 1e6, 1e-3), (100_000, 1e6, 1e-3), (7, 1e-3, 0.1)],
)
def test_at_the_limits(bits, snr, eps):
    batch = 200 if bits == 100_000 or snr < 1 else 2000
    result, _ = with_errors(0, batch, 2**bits, snr, eps)
    paper, nats = simulate(0, batch, 2**bits, snr, eps), math.log1p(snr) / 2
    assert (1 - eps) * bits * math.log(2) - math.log(2) < result.mean * nats  # Fano's bound
    assert result.mean < paper.mean + 4 * paper.stderr
    assert 0 <= result.error <= eps
    assert result.error_stderr <= eps


@pytest.mark.slow
def test_decode_at_any_size():
    for rule in ("threshold", "posterior"):
        real, bound = (f(1, 40_000, 2**100, 30.0, 0.05, rule=rule) for f in (decode, error_bound))
        assert real.error_interval(0.9999)[0] < bound.value < real.error_interval(0.9999)[1] * 1.1
    real, sent = (f(1, 999, 2**100, 30.0, 0.05, rule="threshold") for f in (decode, simulate))
    np.testing.assert_array_equal(real.tau[~real.errors], sent.tau[~real.errors])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_trajectory_is_the_same_in_any_batch_on_a_curve_and_under_jit():
    point = posterior(3, 3000, 2**20, 2.0, 0.01, channel="bpsk")
    whole = curve(3, 3000, [0, 10, 20], 2.0, [0.1, 0.01], channel="bpsk", rule="posterior")
    assert (whole.mean[1, 2], whole.error[1, 2], whole.error[1, 0]) == (point.mean, point.error, 0)
    traced = jax.jit(lambda snr: posterior(3, 3000, 2**20, snr, 0.01, channel="bpsk"))(2.0)
    assert np.mean(traced.tau != point.tau) <= 1e-3
    assert (traced.error, traced.error_stderr) == pytest.approx(
        (point.error, point.error_stderr), rel=0.02
    )
    few = with_errors(3, 9, 2**20, 2.0, 0.01, channel="bpsk")[0]
    np.testing.assert_array_equal(few.tau, point.tau[:9])


@pytest.mark.slow
def test_the_command(vlsf):
    line = "curve --rule posterior --channel bpsk --bits 8,16 --eps 0.01 --format csv"
    vlsf(f"{line} --trials 999 --out a.json")
    out, err = vlsf(f"{line} --trials 4000 --out a.json")
    assert "error measured, not proven" in err
    assert out == vlsf(f"{line} --trials 4000")[0]
    vlsf(f"{line} --trials 4000 --seed 1 --calibrate --out b.json")
    vlsf("merge a.json b.json --out all.json")
    merged, frame = vlsf_jax.load("all.json"), pd.read_csv(io.StringIO(out))
    assert np.all(agree(merged.error, 0, frame.error, frame.error_stderr))
    assert merged.calibration[0].mean < merged.mean[0]
    assert re.search("no length .*(cannot tell|exceeds eps)", vlsf(f"{line} --trials 1", 2)[1])
    out = vlsf("verify --rule posterior --bits 30 --eps 0.01 --trials 1e4")[0]
    assert "counted" in out
    assert "the promise holds" in out


@pytest.mark.slow
def test_a_measured_error_that_is_unresolved_or_too_large_is_refused(monkeypatch):
    assert posterior(0, 1, 2**30, 1.0, 1e-3, channel="bpsk").trials == 1  # a larger sample confirms
    monkeypatch.setattr("vlsf_jax.sampling.confirmation._CONFIRMING_TRIALS", 0)
    with pytest.raises(ValueError, match="cannot tell the measured error from eps"):
        posterior(0, 100, 2**30, 1.0, 1e-30, channel="bpsk")
    monkeypatch.setattr(Posterior, "level", lambda _, M, eps: math.log(M / eps) - 2)
    with pytest.raises(ValueError, match="exceeds eps"):
        posterior(0, 2000, 2**30, 1.0, 1e-2, channel="bpsk")


@pytest.mark.slow
def test_too_many_candidates_are_never_dropped_silently(monkeypatch):
    monkeypatch.setattr(shortlist, "CANDIDATES", 60)
    with pytest.raises(ValueError, match="candidates overflow"):
        posterior(0, 100, 2**30, 1.0, 1e-3)


def test_the_count_of_candidates_is_binomial():
    for M in (65, 4096, 2**40):
        found = shortlist.Shortlist(None).constants(M, 1.0, np).more_than
        np.testing.assert_allclose(found, stats.binom.sf(np.arange(65), M - 1, 24 / (M - 1)), 1e-6)


def test_a_mismatched_metric_is_refused_by_name():
    cautious = broken(log_likelihood=lambda _, y, x, snr: y @ x / 2)
    for channel in (Rayleigh("qpsk", 8, 2, "nearest"), cautious):
        with pytest.raises(ValueError, match=r"'posterior' has no meaning.*mismatched metric"):
            posterior(0, 10, 256, 10.0, 0.1, channel=channel)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr", "eps"), [("gaussian", 1.0, 0.2), ("gaussian", 1.0, 0.97)]
)
@pytest.mark.unoptimised
def test_the_head_start_and_the_blocks_change_no_stopping_time(channel, snr, eps, monkeypatch):
    """The direct method has neither, and an accelerator's shapes have them in another form.

    At the largest eps the first word to be listed ends the walk, so no arrival may be late.
    """
    run = partial(vlsf_jax.simulate, 0, 500, 2**60, snr, eps, channel=channel, rule="posterior")
    ours, direct, layout_for = run(), run(method="direct"), devices.layout_for
    monkeypatch.setattr(devices, "layout_for", lambda _, *rest: layout_for(False, *rest))
    for other in (direct, run()):
        assert np.count_nonzero(ours.tau != other.tau) <= 1  # by rounding
        assert ours.error == pytest.approx(other.error, rel=2e-3)


@pytest.mark.slow
def test_a_cut_off_within_the_head_start():
    with pytest.warns(RuntimeWarning, match="cut off 50 of 50"):
        assert (
            vlsf_jax.simulate(0, 50, 2**100, 1.0, 1e-3, rule="posterior", max_steps=48).tau == 48
        ).all()
