"""The bound at given times, against a forward recursion, real codebooks and `harq`."""

import numpy as np
import pytest
from helpers import table
from helpers.schemes import Repetition
from scipy import stats

import vlsf_jax
from vlsf_jax.bounds import fixed_length_achievability, random_coding_length
from vlsf_jax.channels import QuasiStatic, Rayleigh
from vlsf_jax.channels.lookup import channel_of
from vlsf_jax.links.given_times import GivenTimes
from vlsf_jax.links.receiver.computed import ComputedLaw
from vlsf_jax.schemes.comparison import compare, fixed_length_snr_db

TIMES = 96, 120, 144, 216


def on_the_bsc(p, bits, times, level):
    """The chances of no decision after each time, and of a rival's first passage at it."""
    law, undecided, wrong = np.ones(1), [], []
    for gap, n in zip(np.diff(times, prepend=0), times, strict=True):
        law, flips = np.convolve(law, stats.binom.pmf(range(gap + 1), gap, p)), np.arange(n + 1)
        i = flips * np.log(2 * p) + (n - flips) * np.log(2 - 2 * p)
        wrong.append((2.0**bits - 1) * law[i >= level] @ np.exp(-i[i >= level]))
        law = law * (i < level)
        undecided.append(law.sum())
    return np.array(undecided), np.array(wrong)


def guess_on_the_bsc(p, bits, n):
    flips, errors = np.arange(n + 1), []
    for s, halved in [(1, 2), *((s, 1) for s in np.arange(1, 31) / 20)]:
        i = s * (flips * np.log(p) + (n - flips) * np.log1p(-p))
        i -= n * np.log((p**s + (1 - p) ** s) / 2)
        excess = np.log((2.0**bits - 1) / halved) - i
        errors.append(stats.binom.pmf(flips, n, p) @ np.exp(np.minimum(excess, 0)))
    return min(errors)


@pytest.mark.parametrize("times", [TIMES, (60, 61, 100, 103, 180), (90, 110, 130, 150)])
def test_the_law_at_uneven_times(times):
    for level in (40.0, 46.3, 52.9):
        source = ComputedLaw(channel_of("bsc").whole_law(0.05), 2**64, np.array([level]))
        law, limit = (np.array(x)[:2, :, 0] for x in source.table(times)[1:])
        expected = on_the_bsc(0.05, 64, times, level)
        assert np.all(abs(law - expected) <= limit - law + 1e-12)
        np.testing.assert_allclose(law, expected, rtol=0.01, atol=1e-9)


@pytest.mark.parametrize(
    ("p", "bits", "times", "eps"),
    [
        (0.05, 64, TIMES, 1e-3),
        (0.05, 64, TIMES, 0.3),
        (0.05, 64, TIMES, 0.05),
        (0.02, 2, (9, 30, 100), 1e-12),
        (1e-6, 8, (8, 20, 70), 1e-9),
    ],
)
def test_the_length_is_the_best_over_levels_and_ends(p, bits, times, eps):
    """Where the law jumps, the receiver may draw its level from the two sides."""
    guesses, before, best = [guess_on_the_bsc(p, bits, n) for n in times], None, np.inf
    share = np.linspace(0, 1, 1001)[:, None]
    for level in np.arange(max(bits * np.log(2) - 6, 0.05), bits * np.log(2) + 40, 0.05):
        law = np.array(on_the_bsc(p, bits, times, level))
        undecided, wrong = (
            share * law[:, None] + (1 - share) * (law if before is None else before)[:, None]
        )
        errors = wrong.cumsum(axis=1) - wrong + np.minimum(wrong + undecided, guesses)
        means = np.cumsum(np.diff(times, prepend=0) * np.insert(undecided[:, :-1], 0, 1, 1), axis=1)
        before, best = law, min(best, means[errors <= eps].min(initial=np.inf))
    found = random_coding_length(times, 2**bits, p, eps, channel="bsc")
    assert best * (1 - 1e-3) <= found <= best * 1.002 < np.inf


def test_a_real_codebook_is_within_the_bound():
    """Its receiver takes the least level that is as quick, and must then be as sure."""
    times, eps, rng = np.array([12, 20, 45]), 0.02, np.random.default_rng(0)
    bound = random_coding_length(times, 16, 1.0, eps, channel="bpsk")
    words = rng.choice([-1.0, 1.0], (20_000, 16, 45))
    y = words[:, :1] + rng.normal(size=(20_000, 1, 45))
    i = np.cumsum(np.log(2) - np.logaddexp(0, -2 * y * words), axis=2)[:, :, times - 1]
    errors = []
    for level in np.arange(1, 12, 0.1):
        stop = np.argmax((i.max(axis=1) >= level) | (times == 45), axis=1)
        if times[stop].mean() <= bound:
            errors.append(np.mean(i[np.arange(20_000), :, stop].argmax(axis=1) > 0))
    assert eps / 4 < min(errors) < eps


@pytest.mark.parametrize("row", table("last_guess.csv"))
def test_even_times_are_just_within_the_reference(row):
    times = row["frame"] * np.arange(1, row["rounds"] + 1)
    point = 2 ** int(row["bits"]), 10 ** (row["snr_db"] / 10), row["eps"]
    assert 0.985 < random_coding_length(times, *point, channel="bpsk") / row["service"] <= 1


@pytest.mark.parametrize(
    ("channel", "snr"),
    [("16qam", 1.5), (Rayleigh("qpsk", 12, 2, "mmse"), 8.0), (QuasiStatic("qpsk", 2), 8.0)],
    ids=str,
)
@pytest.mark.slow
def test_even_times_agree_with_harq(channel, snr):
    shape = {"frame": 24, "feedback_uses": 0, "rounds": 8, "guess": True, "channel": channel}
    link = vlsf_jax.harq(0, 1, 2**64, snr, 1e-3, **shape)
    found = random_coding_length(range(24, 193, 24), 2**64, snr, 1e-3, channel=channel)
    assert found == pytest.approx(link.service, rel=2e-3)


def test_the_gap_in_db_is_where_the_bound_meets_the_scheme():
    found = compare(GivenTimes(channel_of("bpsk"), 2**64, TIMES), 1.5, 160.0, 2e-3)
    snr = 1.5 * 10 ** (-found.gap_db / 10)
    assert random_coding_length(TIMES, 2**64, snr, 2e-3, channel="bpsk") == pytest.approx(160, 2e-3)
    assert found.gap == 160 - random_coding_length(TIMES, 2**64, 1.5, 2e-3, channel="bpsk") > 0


def test_with_one_time_it_is_the_fixed_length_bound():
    found = compare(GivenTimes(channel_of("bpsk"), 2**64, (200,)), 2.0, 200.0, 1e-3)
    snr = 2 * 10 ** (-found.gap_db / 10)
    assert found.gap == 0
    assert fixed_length_achievability(200, snr, 1e-3, channel="bpsk") == pytest.approx(64, abs=0.06)
    assert fixed_length_snr_db(channel_of("bpsk"), 64, 200, 1e-3) == pytest.approx(
        10 * np.log10(snr), abs=0.005
    )


@pytest.mark.slow
def test_with_few_errors_the_bound_is_at_the_top_of_the_interval():
    found = vlsf_jax.measure(0, 1000, Repetition([10, 20, 60], 3.0), [0.1, 2.0])
    assert found.errors[0] >= 10 > found.errors[1]
    assert found.bound_error.tolist() == [found.error[0], found.interval("error")[1][1]]
    assert [row["few_errors"] for row in found.table()] == [0, 1]
    expected = random_coding_length([10, 20, 60], 2, 2.0, found.bound_error[1], channel="bpsk")
    assert found.bound[1] == expected


def test_what_has_no_bound():
    assert random_coding_length(TIMES, 2**64, [1e-4, 1e6], 1e-3).tolist() == [np.inf, 96]
    for times, channel, words in [
        (np.arange(1, 100) ** 2, "bpsk", "too many"),
        ([20, 10], "bpsk", "must rise"),
    ]:
        with pytest.raises(ValueError, match=words):
            random_coding_length(times, 4, 1.0, 0.1, channel=channel)


@pytest.mark.slow
def test_a_long_message_whose_rivals_law_is_only_rounding():
    """A use carries 0.486 bits, so most messages end at 2,200 uses and the rest at 3,300."""
    found = random_coding_length([1100, 2200, 3300, 4400], 2**1000, 1.0, 1e-3, channel="bpsk")
    late = stats.norm.cdf(1000 + np.array([0, 10]), 2200 * 0.48594, (2200 * 0.65968) ** 0.5)
    assert 2200 + 1100 * late[0] < found < 2200 + 1100 * late[1]
