"""Guarantees against closed forms, where a sample is most likely to miss what breaks them.

That is at one or two bits, on near-noiseless channels, in deep fades and at eps down to 1e-12.
docs/methods/rare-events.md lists what is covered.
"""

import json
import math
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DATA, agree, oracle, sampled_tail
from helpers.examples import Erasures
from scipy import optimize, special, stats

import vlsf_jax
from vlsf_jax import bounds, exact, harq, max_bits, plan_feedback, required_snr, simulate, tail
from vlsf_jax.channels import Discrete, Rayleigh
from vlsf_jax.channels.parts.tilting import Tilt
from vlsf_jax.numerics.streams import RandomStream
from vlsf_jax.sampling import confirmation
from vlsf_jax.sampling.arguments import checked_point
from vlsf_jax.sampling.late_stops import late_stops

slow = pytest.mark.slow
PERFECT = {"feedback_uses": 0}


@pytest.mark.parametrize(("bits", "eps"), [(1, 1e-12), (2, 1e-9)])
@pytest.mark.parametrize("p", [0.11, *(pytest.param(p, marks=slow) for p in (1e-4, 1e-8, 1e-13))])
def test_feedback_times_on_a_matrix(p, bits, eps):
    matrix = [[1 - p, p], [p, 1 - p]]
    best = plan_feedback(0, 1, 2**bits, None, eps, max_feedbacks=3, channel=Discrete(matrix))
    for plan in (best, best.baselines[-1]):
        outage = oracle.matrix_survival(matrix, plan.level, plan.times[-1])[-1]
        assert outage <= plan.outage_limit
        assert (2**bits - 1) * math.exp(-plan.level) + outage <= eps


@pytest.mark.parametrize("eps", [1e-9, 1e-12])
@pytest.mark.parametrize("snr_db", [16, 17, 30])
def test_feedback_times_at_saturation(snr_db, eps):
    snr = 10 ** (snr_db / 10)
    plan = plan_feedback(0, 1, 4, snr, eps, max_feedbacks=2, channel="bpsk")
    outage = oracle.saturated_bpsk_survival(snr, plan.level, plan.times[-1])[-1]
    assert 3 * math.exp(-plan.level) + outage <= eps


def test_a_schedule_that_no_sample_could_confirm(vlsf):
    line = "schedule --channel bpsk --snr-db 10 --eps 1e-9 --format json"
    best = json.loads(vlsf(line)[0])[0]
    assert 87 < best["times"][-1] < 115  # the tail is 1e-7 at 87 uses, and 1e-12 at 109


@pytest.mark.parametrize("p", [0.11, 1e-3, 1e-7])
def test_a_deadline_on_a_matrix(p):
    """With one round, the error is a sum over the number of flips."""
    n, channel = {0.11: 300, 1e-3: 80, 1e-7: 75}[p], Discrete([[1 - p, p], [p, 1 - p]])
    found = harq(0, 1, 2, None, 1e-12, frame=n, rounds=1, channel=channel, **PERFECT)
    flips = np.arange(n + 1)
    i = n * math.log(2 - 2 * p) + flips * math.log(p / (1 - p))
    truth = stats.binom.pmf(flips, n, p) @ np.where(i < found.level, 1, np.exp(-np.maximum(i, 0)))
    assert abs(truth - found.error) <= found.error_stderr + 1e-9 * truth
    assert truth <= 1e-12


def two_word_error(channel, value, n):
    """The error of the best guess between two random words, which differ in d of n places."""
    d = np.arange(n + 1)
    if channel == "bec":
        given = value**d / 2
    elif channel == "bsc":
        given = (
            stats.binom.sf(d // 2, d, value) + (d % 2 == 0) * stats.binom.pmf(d // 2, d, value) / 2
        )
    elif channel == "bpsk":
        given = stats.norm.sf(np.sqrt(d * value))
    else:  # BPSK with a new Rayleigh gain for each symbol: d-fold diversity
        wrong = (1 - math.sqrt(value / (1 + value))) / 2
        given = np.where(d > 0, stats.binom.sf(d - 1, np.maximum(2 * d - 1, 1), wrong), 0.5)
    return stats.binom.pmf(d, n, 0.5) @ given


@slow
@pytest.mark.parametrize(
    ("channel", "values"),
    [("bec", [0.5, 1e-9]), ("bsc", [0.11, 1e-6]), ("bpsk", [1.0, 30.0]), (Rayleigh("bpsk"), [1e3])],
    ids=["bec", "bsc", "bpsk", "fading"],
)
@pytest.mark.unoptimised
def test_one_guess_between_two_words(channel, values):
    for value in values:
        options = {"channel": channel, "rule": "posterior", "max_feedbacks": 1}
        plan = plan_feedback(0, 1000, 2, value, 1e-12, **options)
        truth = two_word_error(channel, value, plan.times[0])
        assert 0.03 * plan.error < truth <= plan.error * (1 + 1e-9)
        assert truth <= 1e-12


@slow
def test_one_bit_on_the_bec_takes_70_uses(vlsf):
    line = "schedule --channel bec --erasure 0.5 --bits 1 --eps 1e-9 --rule posterior"
    out, err = vlsf(f"{line} --max-feedbacks 1 --trials 3000 --format json")
    best = json.loads(out)[0]
    assert (best["times"], best["error"]) == ([70], pytest.approx(0.75**70 / 2, rel=1e-3))
    assert "error proven" in err


@slow
def test_a_rival_that_equals_the_sent_word_is_counted():
    options = {"channel": "bpsk", "rule": "posterior", "max_feedbacks": 1}
    plan = plan_feedback(0, 5e4, 4, 10**0.6, 1e-9, **options)
    pair = two_word_error("bpsk", 10**0.6, plan.times[0])
    assert 2.9 * pair <= plan.error  # three rivals, which seldom win together


@slow
def test_a_proven_last_guess_is_short():
    plan = plan_feedback(0, 5e3, 256, 1.0, 1e-9, rule="posterior", max_feedbacks=1)
    assert 116 <= plan.times[0] <= 131


@slow
@pytest.mark.parametrize(("snr", "eps"), [(1.0, 1e-3), (1.0, 1e-9), (100.0, 1e-9)])
def test_late_decisions_between_two_words(snr, eps):
    """The log odds at a distance d are N(2d, 4d), so the first look's error is a sum."""
    plan = plan_feedback(0, 2e4, 2, snr, eps, channel="bpsk", rule="posterior", max_feedbacks=2)
    differences = np.arange(1, plan.times[0] + 1)
    d, chances = snr * differences, stats.binom.pmf(differences, plan.times[0], 0.5)
    assert 0 < chances @ stats.norm.cdf(-plan.level, 2 * d, 2 * np.sqrt(d)) <= plan.decoding_error
    assert two_word_error("bpsk", snr, plan.times[-1]) <= plan.error
    assert "measured, not proven" in str(plan)


@slow
def test_a_link_allows_for_the_rival_and_the_noise_that_its_sample_lacks():
    """At 20 dB a message is late only if the words are equal, and wrong only in great noise."""
    link = {"frame": 30, "rounds": 1, "level": 1.0, "channel": "bpsk", "rule": "posterior"}
    found, d = harq(0, 2000, 2, 100.0, None, **link, **PERFECT), 100 * np.arange(1, 31)
    wrong = stats.binom.pmf(d // 100, 30, 0.5) @ stats.norm.cdf(-1, 2 * d, 2 * np.sqrt(d))
    assert found.undetected >= wrong > 0
    assert found.error - found.undetected >= 2.0**-30


def test_the_bound_on_a_lucky_rival_covers_one_that_equals_the_sent_word():
    """That has the chance 2^−30, so even ten million trajectories lack it."""
    late = late_stops(checked_point(0, 10**7, 2, 100.0, 0.2, channel="bpsk", rule="posterior"))
    assert late.unseen(late.mixture_at(1.0, 30), np.array([1.0]), np.array([30])) >= 2.0**-30


class Flips(Erasures):
    """The input turns into the next one with the probability `loss`."""

    def sample(self, key, x, snr):
        return (x + jax.random.bernoulli(key, self.loss)) % 3

    def log_likelihood(self, y, x, snr):
        return jnp.log(jnp.where(y == x, 1 - self.loss, self.loss * (y == (x + 1) % 3)))


def test_the_bound_on_steps_that_no_tilt_reaches_covers_a_rare_flip():
    """One flip costs 21 of the 33 nats that 30 symbols bring, and so misses a level of 15."""
    late = late_stops(checked_point(0, 10**7, 2, None, 0.2, channel=Flips(1e-9)))
    assert late.unseen(late.mixture_at(15.0, 30), np.array([15.0]), np.array([30])) >= 30 * 1e-9


def test_chernoffs_cap_on_the_undecided_is_just_above_their_exact_share():
    late = late_stops(checked_point(0, 1000, 2, 0.11, 1e-3, channel="bsc", rule="threshold"))
    n, level = 200, 20.0
    cap = late.most_undecided(late.mixture_at(level, n), 1, np.array([level]), np.array([n]))
    truth = stats.binom.sf((n * math.log(1.78) - level) // math.log(0.89 / 0.11), n, 0.11)
    assert truth <= cap.item() < 30 * truth


@slow
@pytest.mark.parametrize(("snr", "n"), [(1.0, 140), (4.0, 60), (100.0, 30), (100.0, 45)])
def test_a_deadline_between_two_words(snr, n):
    link = {"frame": n, "rounds": 1, "level": 25.0, "channel": "bpsk", "rule": "posterior"}
    found, d = harq(0, 2000, 2, snr, None, **link, **PERFECT), np.arange(n + 1)
    short = stats.norm.cdf(25, 2 * d * snr, 2 * np.sqrt(d * snr) + 1e-9)
    truth = stats.binom.pmf(d, n, 0.5) @ short
    assert truth <= found.error + 3 * found.error_stderr < 3000 * truth + 2e-13


@slow
def test_a_deadline_on_the_bec_is_met_if_it_can_be():
    link = {"frame": 5, "rounds": 12, "channel": "bec", "rule": "posterior", **PERFECT}
    found = harq(0, 5e4, 256, 0.1, 1e-9, **link)
    assert 255 * 0.55**60 * 0.9 < found.error <= 1e-9
    assert "measured, not proven" in str(found)


@slow
@pytest.mark.parametrize("erasure", [0.5, 1e-6])
def test_the_posterior_rules_tail_allows_for_a_lucky_rival(erasure):
    """Two words tie until an unerased symbol tells them apart."""
    with pytest.warns(RuntimeWarning, match="resolved only down to"):
        far = tail(0, 20_000, 2, erasure, 1e-3, channel="bec", rule="posterior")
    truth = ((1 + erasure) / 2) ** np.arange(far.survival.size)
    assert np.all(np.abs(far.survival - truth) <= 4 * far.stderr + 1e-12)
    assert far.reach >= truth[-1] / 2


@slow
def test_a_smooth_sampled_tail_still_allows_for_a_lucky_rival():
    """Beyond 78 uses the rate is below the critical one, where single rivals make the tail."""
    with pytest.warns(RuntimeWarning, match="resolved only down to"):
        far = tail(1, 100_000, 2**20, 2.0, 1e-3, rule="posterior", down_to=1e-6)
    assert far.stderr[80] > 0.25 * far.survival[80]


@slow
@pytest.mark.unoptimised
def test_a_step_too_rare_for_a_users_channel_to_show():
    """The sample has no erasure, so a plan that trusted it would claim an outage of 0."""
    planned = partial(plan_feedback, 0, 20_000, 4, None, max_feedbacks=2, channel=Erasures(1e-6))
    plan = planned(1e-3)
    needed = math.ceil(plan.level / math.log(3))
    assert 0 < stats.binom.cdf(needed - 1, plan.times[-1], 1 - 1e-6) <= plan.outage_limit <= 1e-3
    with pytest.raises(ValueError, match="too few to confirm a tail of eps = 1e-09"):
        planned(1e-9)


@slow
def test_the_papers_tail_at_a_high_snr():
    """A word that is below the level now may have passed before, but seldom has at 30 dB."""
    snr, level = 1000.0, oracle.paper_level(2, 1e-9, "distance")
    far = tail(0, 50_000, 2, snr, 1e-9, down_to=1e-11)
    for n in (7, 9, far.survival.size - 1):
        below, (energies, weights) = 0, special.roots_genlaguerre(24, n / 2 - 1)
        for nu, weight in zip(2 * energies * (1 + 1 / snr), weights / weights.sum(), strict=True):

            def short(v, nu=nu, n=n):
                return oracle.scipy_score(v, nu, n, snr) - level

            v = 0
            if short(1e-12) > 0:
                v = optimize.brentq(short, 1e-12, 0.15) if short(0.15) < 0 else 0.15
            below += weight * stats.ncx2.sf((1 + snr) * v, n, nu / (1 + snr))
        assert 0.3 * below < far.survival[n] < below + 4 * far.stderr[n]


@slow
def test_the_posterior_rules_tail_where_noise_and_rivals_both_count():
    """On the BEC, some rival fits m unerased symbols with the chance 1 − (1 − 2^−m)^(M−1)."""
    with warnings.catch_warnings(action="ignore"):
        far = tail(0, 50_000, 2**20, 0.5, 1e-3, channel="bec", rule="posterior")
    m, n = np.arange(400), np.arange(far.survival.size)[:, None]
    truth = stats.binom.pmf(m, n, 0.5) @ -np.expm1(
        (2**20 - 1) * np.log1p(-(0.5 ** np.maximum(m, 1)))
    )
    assert np.all(np.abs(far.survival - truth) <= 4 * far.stderr + 1e-9)
    assert far.reach < 1e-3


def test_one_large_noise_sample_makes_the_tail_at_a_high_snr():
    assert tail(0, 1e5, 2**100, 100.0, 1e-5, channel="16qam").survival[38] == pytest.approx(
        2.5e-11, rel=0.03
    )


@slow
def test_the_tilt_reaches_that_sample():
    far = sampled_tail(0, 100_000, 2**100, 100.0, 1e-5, channel="16qam", depth=1e-12)
    assert agree(far.survival[38], far.stderr[38], 2.5e-11, 5e-13)
    assert far.stderr[38] < 5e-12


@slow
def test_a_tilted_step_is_picked_by_bits_that_no_draw_reads(monkeypatch):
    """A pick that shares its bits with the pilots' error leaves the tail 2% low."""
    channel, bits, read = (
        Rayleigh("qpsk", 3, 1, "nearest"),
        RandomStream.bits,
        {True: [], False: []},
    )

    def recorded(stream):
        is_pick, (first, second) = stream.offsets is None, bits(stream)
        read[is_pick].append(first.ravel())
        return first, second

    @jax.jit
    def picks_and_draws():
        stream = RandomStream((jnp.uint32(1), jnp.uint32(2)), jnp.zeros(9, "i4"), jnp.arange(9))
        channel.tilted_step(channel.constants(10.0, np), stream, Tilt(0.3, 0.0))
        return jnp.concatenate(read[True]), jnp.concatenate(read[False])

    monkeypatch.setattr(RandomStream, "bits", recorded)
    picks, draws = picks_and_draws()
    assert picks.size == 9 < draws.size
    assert not np.isin(picks, draws).any()


@slow
def test_a_sampled_tail_with_pilots_covers_the_exact_one():
    channel, seeds, times = Rayleigh("qpsk", 6, 2, "nearest"), 30, [36, 54, 72]
    truth = tail(0, 1, 2**30, 10.0, 1e-3, channel=channel).survival[times]
    tails = [
        sampled_tail(k, 4000, 2**30, 10.0, 1e-3, channel=channel, depth=1e-5) for k in range(seeds)
    ]
    found, stderr = np.array([(x.survival[times], x.stderr[times]) for x in tails]).swapaxes(0, 1)
    assert np.all(np.abs(found.mean(axis=0) - truth) < 4 * found.std(axis=0) / math.sqrt(seeds))
    assert np.mean(np.abs(found - truth) < 1.96 * stderr) > 0.95 - 3 * math.sqrt(0.05 / seeds)


@slow
@pytest.mark.parametrize(("p", "eps"), [(1e-3, 3e-3), (0.11, 0.05), (0, 0.01)])
def test_the_posterior_rule_is_proven_on_the_bsc(p, eps):
    result = simulate(0, 3e4, 2**100, p, eps, channel="bsc", rule="posterior")
    assert result.error + 2 * result.error_stderr < eps
    assert "error proven" in str(result)
    assert result.mean < exact(2**100, p, eps, channel="bsc").mean


@slow
def test_no_length_is_given_at_an_error_above_eps(vlsf):
    """On this matrix the posterior rule errs 1.38 times as often as eps at 64 bits."""
    options = {"channel": Discrete([[0.999, 0.001], [0.001, 0.999]]), "rule": "posterior"}
    point = 0, 10_000, 2**64, None, 1e-3
    for call in (simulate, vlsf_jax.curve, max_bits):
        size = {simulate: 2**64, vlsf_jax.curve: 64, max_bits: 70.5}[call]
        with pytest.raises(ValueError, match="measured error exceeds eps"):
            call(*point[:2], size, *point[3:], **options)

    line = "curve --matrix 0.999,0.001;0.001,0.999 --rule posterior --format json --bits"
    assert vlsf(f"{line} 64 --out a.json", 2)[0] == ""
    assert json.loads(vlsf("show a.json --format json")[0])[0]["mean"] is None
    out, err = vlsf(f"{line} 0,64 --columns quantiles")
    assert [row["mean"] for row in json.loads(out)] == [0, None]
    assert "no length at 1 of 2 points" in err


@slow
@pytest.mark.unoptimised
def test_neither_jit_nor_calibration_gives_an_unconfirmed_length():
    options = {"channel": "bpsk", "rule": "posterior"}
    assert np.isnan(jax.jit(lambda snr: simulate(0, 100, 2**30, snr, 1e-30, **options).mean)(1.0))
    with pytest.raises(ValueError, match="confirms no code"):
        vlsf_jax.calibrate(0, 2, 2**30, 1.0, 0.1, **options)


@slow
def test_the_other_calls_refuse_an_error_that_no_sample_confirms(monkeypatch):
    monkeypatch.setattr(confirmation, "_CONFIRMING_TRIALS", 100)
    options = {"channel": "bpsk", "rule": "posterior"}
    for call in (
        lambda: required_snr(0, 100, 2**30, 300, 1e-30, **options),
        lambda: vlsf_jax.decode(0, 100, 2**30, 1.0, 1e-30, **options),
        lambda: tail(0, 100, 2**30, 1.0, 1e-30, down_to=0.9, **options),
    ):
        with pytest.raises(ValueError, match="measured error"):
            call()


@slow
def test_a_run_of_the_uncorrected_decoder_opens_but_is_never_added_to(vlsf):
    line = "curve --rule posterior --channel bsc --crossover 0.11 --bits 16 --eps 0.01"
    vlsf(f"merge {DATA / 'run_v2_posterior_bsc.json'} --out old.json")  # in the newest version
    assert "measured, not proven" in vlsf("show old.json")[1]
    assert "decoder of version 0.2" in vlsf(f"{line} --trials 700 --out old.json", status=2)[1]
    assert "error proven" in vlsf(f"{line} --trials 300 --seed 1 --out new.json")[1]
    for pair in ("old.json new.json", "new.json old.json"):
        assert "could exceed eps" in vlsf(f"merge {pair} --out both.json", status=2)[1]
    assert "error proven" in vlsf("show new.json")[1]
    assert vlsf_jax.load("old.json").trials == 600


def test_a_run_of_the_receiver_that_missed_light_words_is_never_added_to(vlsf):
    vlsf(f"merge {DATA / 'run_v6_short_list.json'} --out old.json")
    np.savetxt("G.txt", vlsf_jax.load("old.json").codes[0].generator_matrix, "%d")
    line = "curve --code G.txt --list-size 100 --eps 0.01 --out old.json"
    assert "ordered statistics of version 0.5" in vlsf(line, status=2)[1]


def test_power_control_leaves_no_converse_with_feedback(vlsf):
    with pytest.raises(ValueError, match="control its power"):
        bounds.feedback_converse(1e5, 0.1, 1e-3, channel=Rayleigh("complex-gaussian", 100))
    line = "curve --exact --channel complex-gaussian --fading rayleigh --bits 8 --columns bounds"
    assert "feedback_converse" not in vlsf(f"{line} --format csv")[0]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("curve --bits 8 --trials 1000 --rule threshold", "proven to be at most eps\n"),
        ("curve --bits 8 --channel bsc --crossover 0.1", "proven to be at most eps/(1-eps)\n"),
        ("harq --bits 30 --channel bpsk --frame 40 --rounds 6", "proven to be at most its limit"),
        ("schedule --bits 30 --channel bpsk --max-feedbacks 3", "proven to be at most its limit"),
        pytest.param("harq --bits 30 --frame 40 --rounds 6", "not proven", marks=pytest.mark.slow),
        pytest.param("schedule --bits 30 --trials 1e5", "not proven", marks=pytest.mark.slow),
    ],
)
def test_a_result_says_whether_its_error_is_proven(vlsf, line, said):
    assert said in vlsf(line)[1]
