"""`measure` against closed forms, and what it does with a faulty scheme."""

import itertools

import numpy as np
import pytest
from helpers import agree
from helpers.schemes import Repetition, Uncoded
from scipy import integrate, special, stats

import vlsf_jax
from vlsf_jax import measure
from vlsf_jax.channels import Fading, QuasiStatic, Rayleigh
from vlsf_jax.channels.lookup import channel_of
from vlsf_jax.codes import Linear
from vlsf_jax.schemes import ARQ, Chase, FromCode

Q = stats.norm.sf


def assert_figures(found, **expected):
    """Each lies within four standard errors, as its own interval gives them."""
    for name, value in expected.items():
        low, high = found.interval(name, 1 - 2 * Q(4))
        assert low - 1e-12 <= value <= high + 1e-12, name
        assert low - 1e-12 <= getattr(found, name) <= high + 1e-12
        assert high - low < 0.25 * value + 2e-4


def mean_over_gain(function, antennas, k):
    law = stats.ncx2(2 * antennas, 2 * antennas * k + 1e-12, scale=1 / (2 * (1 + k)))
    return integrate.quad(lambda x: function(x) * law.pdf(x), 0, 60, points=[0.1, 1, 5])[0]


@pytest.mark.parametrize(
    ("channel", "snr", "bits", "error"),
    [
        ("bpsk", 4.0, 8, 1 - (1 - Q(2)) ** 8),
        ("gaussian", 4.0, 70, 1 - (1 - Q(2)) ** 70),
        ("qpsk", 4.0, 8, 1 - (1 - Q(2)) ** 8),
        ("16qam", 20.0, 8, 1 - (1 - 1.5 * Q(2)) ** 4),
        ("64qam", 84.0, 6, 1 - (1 - 1.75 * Q(2)) ** 2),
        ("4pam", 20.0, 2, 1.5 * Q(2)),
        ("bsc", 0.1, 3, 1 - 0.9**3),
        ("bsc", 0.9, 3, 1 - 0.9**3),
        ("bsc", 1.0, 3, 0),
        ("bec", 0.2, 3, 1 - 0.9**3),
        (Rayleigh("bpsk"), 3.0, 2, 1 - (0.5 + np.sqrt(3 / 4) / 2) ** 2),
        (Fading("bpsk", antennas=2, k_factor=3), 0.5, 1, mean_over_gain(lambda g: Q(g**0.5), 2, 3)),
        (Rayleigh("qpsk", 2), 4.0, 8, 1 - mean_over_gain(lambda g: Q(-2 * g**0.5) ** 4, 1, 0) ** 2),
        (QuasiStatic("qpsk", 2), 4.0, 8, 1 - mean_over_gain(lambda g: Q(-2 * g**0.5) ** 8, 2, 0)),
    ],
    ids=str,
)
def test_uncoded(channel, snr, bits, error):
    found = measure(1, 200_000, Uncoded(bits), snr, channel)
    (uses,) = found.times
    assert (found.mean, found.stderr, found.trials) == (uses, 0, 200_000)
    assert_figures(found, error=error, undetected=error, throughput=bits * (1 - error) / uses)


@pytest.mark.parametrize("snr", [0.01, 10.0, 1e6])
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_llrs_are_exact_for_the_documented_gray_labels(depth, snr):
    def level(b):
        s = 1 - 2 * np.array(b)
        return [s[0], s[0] * (2 - s[-1]), s[0] * (4 - s[1 % depth] * (2 - s[-1]))][depth - 1]

    labels = np.array(list(itertools.product((0, 1), repeat=2 * depth)))
    points = np.array([level(b[::2]) + 1j * level(b[1::2]) for b in labels])
    nearest = np.isclose(abs(points[:, None] - points), 2)
    assert ((labels[:, None] != labels).sum(axis=2)[nearest] == 1).all()
    points *= np.sqrt(snr / np.mean(abs(points) ** 2))
    y = points + np.random.default_rng(0).normal(size=(len(points), 2)) @ [1, 1j] / 2**0.5
    logs = -(abs(y[:, None] - points) ** 2)
    sides = [[special.logsumexp(logs[:, b == x], axis=1) for b in labels.T] for x in (0, 1)]
    modem = channel_of(f"{4**depth}qam").modem()
    found = modem.llrs(labels.astype(np.uint8), snr, np.random.default_rng(0))
    np.testing.assert_allclose(found, np.subtract(*sides).T, rtol=1e-9, atol=1e-9)


def assert_arq(found, right, wrong, uses, bits, rounds):
    again = 1 - right - wrong
    sent = (1 - again**rounds) / (1 - again)
    expected = {"mean": uses * sent, "undetected": wrong * sent, "error": 1 - right * sent}
    assert_figures(found, **expected, throughput=bits * right / uses)


def test_repetition_under_arq():
    """The sum of three LLRs at 0 dB is normal, with the mean 6 and the variance 12."""
    found = measure(2, 200_000, ARQ(Repetition([3], sure=3.0), 2), 1.0)
    assert_arq(found, Q(-3 / 12**0.5), Q(9 / 12**0.5), 3, 1, 2)
    variance = 9 * (p := 1 - Q(-3 / 12**0.5) - Q(9 / 12**0.5)) * (1 - p)
    assert found.stderr == pytest.approx((variance / 200_000) ** 0.5, rel=0.02)


def test_arqs_throughput_is_the_rate_times_the_share_of_good_frames():
    found = measure(3, 200_000, ARQ(Uncoded(6, sure=0.0), 3), 0.1, "bec")
    assert found.undetected == 0
    assert_arq(found, 0.9**6, 0, 6, 6, 3)


def test_repetition_under_chase():
    first = stats.norm(2, 2)
    right, wrong = (
        first.expect(chance, lb=-3, ub=3)
        for chance in (lambda x: first.sf(3 - x), lambda x: first.cdf(-3 - x))
    )
    right, wrong = right + first.sf(3), wrong + first.cdf(-3)
    mean = 1 + first.cdf(3) - first.cdf(-3)
    found = measure(4, 400_000, Chase(Repetition([1], sure=3.0), 2), 1.0)
    assert_figures(found, mean=mean, error=1 - right, undetected=wrong, throughput=right / mean)


class Late(Uncoded):
    """It turns down its first attempt."""

    attempts = 0

    def decode(self, llr):
        return llr < 0, np.full(len(llr), self.attempts > 0)


@pytest.mark.parametrize("wrapper", [ARQ, Chase])
@pytest.mark.parametrize("channel", ["16qam", "qpsk", QuasiStatic("qpsk"), Rayleigh("qpsk", 4)])
def test_a_second_copy_adds_its_energy_under_chase_alone(wrapper, channel):
    """In fading both copies share one gain."""

    class Second(wrapper):
        def decode(self, llr):
            self._scheme.attempts = llr.shape[1] > 4
            return super().decode(llr)

    copies, snr = 1 + (wrapper is Chase), 20.0 if channel == "16qam" else 2.0
    found = measure(5, 400_000, Second(Late(4), 2), snr, channel)
    if channel == "16qam" and wrapper is Chase:  # adding the LLRs of bits loses a little
        ideal = 1 - (1 - 1.5 * Q(8**0.5)) ** 2
        assert found.interval("error", 0.9999)[1] > ideal > found.error / 1.25
    elif channel == "16qam":
        assert_figures(found, error=1 - (1 - 1.5 * Q(2)) ** 2, mean=2)
    else:

        def right(gain):
            return Q(-((copies * snr * gain) ** 0.5)) ** 4

        expected = right(1) if channel == "qpsk" else mean_over_gain(right, 1, 0)
        assert_figures(found, error=1 - expected, mean=4)


def test_each_message_keeps_its_own_gain_as_others_finish():
    """The first attempt is accepted in a strong gain, so the second sees the weak ones."""

    def accepted(copies, gain):
        law = stats.norm(4 * copies * gain, (8 * copies * gain) ** 0.5)
        return law.sf(4), law.cdf(-4)

    again = mean_over_gain(lambda g: 1 - sum(accepted(1, g)), 1, 0)
    lost = mean_over_gain(lambda g: (1 - sum(accepted(1, g))) ** 2, 1, 0)
    found = measure(6, 200_000, ARQ(Repetition([1], 4.0), 2), 1.0, QuasiStatic("bpsk"))
    assert lost > 1.2 * again**2
    assert agree(found.error - found.undetected, (lost / 200_000) ** 0.5, lost, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("channel", "snr"), [("bpsk", 1.0), ("bsc", 0.1), ("bec", 0.5)])
def test_a_code_of_ours_agrees_with_decode(channel, snr):
    code = Linear.design(4)
    found = measure(7, 5000, FromCode(code, range(1, 71), 0.02), snr, channel)
    theirs = vlsf_jax.decode(7, 40_000, code, snr, 0.02, channel=channel)
    assert agree(found.mean, found.stderr, theirs.mean, theirs.stderr)
    p = theirs.error_rate
    assert agree(found.error, (p / 5000) ** 0.5, p, (p / 40_000) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("guess", [False, True])
@pytest.mark.parametrize("channel", ["qpsk", Rayleigh("qpsk", 8)], ids=str)
def test_a_code_of_ours_agrees_with_harq(channel, guess):
    code, shape = Linear.design(4), {"frame": 8, "feedback_uses": 0, "rounds": 3}
    link = vlsf_jax.harq(
        8, 50_000, code, 0.7, None, level=6.0, guess=guess, channel=channel, **shape
    )
    scheme = FromCode(code, link.receiver["times"], link.receiver["eps"], guess)
    found = measure(8, 40_000, scheme, 0.7, channel)
    # `harq` follows the sent word past a wrong stop, and so bounds the length and the error.
    assert link.service - 12 * link.error <= found.mean <= link.service + 4 * found.stderr
    assert link.error / 2 < found.error < link.error + 4 * (link.error / 40_000) ** 0.5
    assert (found.undetected == found.error) == guess


def test_it_sees_only_undecided_messages_and_may_change_its_arguments():
    seen = []

    class Careless(Repetition):
        def encode(self, messages):
            words = super().encode(messages)
            messages[:] = 0
            return words

        def decode(self, llr):
            found = super().decode(llr)
            seen.append((llr.shape, found[1].sum()))
            llr[:] = 0
            return found

    found, tidy = (measure(0, 64, kind([1, 2, 3], 2.0), 1.0) for kind in (Careless, Repetition))
    assert found.table(bound=False)[0] | {"scheme": "Repetition"} == tidy.table(bound=False)[0]
    (first, a), (second, b), (third, _) = seen[-3:]
    assert (first, second, third) == ((64, 1), (64 - a, 2), (64 - a - b, 3))


def test_errors_ends_a_point_at_the_very_trial_whatever_the_other_points():
    scheme = ARQ(Repetition([1], 2.0), 3)
    found = measure(9, 3000, scheme, [1.0, 2.0, 100.0], errors=40)
    assert (found.errors.tolist(), found.trials[2]) == ([40, 40, 0], 3000)
    same, fewer = (measure(9, found.trials[1] - x, scheme, 2.0) for x in (0, 1))
    assert (same.errors, fewer.errors, same.mean) == (40, 39, found.mean[1])
    assert measure(10, 3000, scheme, 2.0, errors=40).trials != found.trials[1]


def test_no_error_seen_is_not_no_error():
    found = measure(0, 1000, ARQ(Repetition([1], 2.0), 3), 1000.0)
    limit = 1 - 0.025 ** (1 / 1000)
    for name in ("error", "undetected"):
        assert found.interval(name) == pytest.approx((0, limit))
    assert found.interval("mean") == pytest.approx((1, 1 + 2 * limit))
    assert found.interval("throughput") == pytest.approx(((1 - limit) / (1 + 2 * limit), 1), 1e-4)
    assert found.stderr > 0


def test_a_lost_message_counts_at_the_last_length():
    found = measure(0, 100, Repetition([2, 6], np.inf), 1.0, "qpsk")
    assert (found.mean, found.error, found.undetected, found.throughput) == (3, 1, 0, 0)
    assert np.isnan([found.bound, found.gap_db]).all()


def changed(**attributes):
    good = {"bits": 2, "lengths": [2, 4], "encode": lambda self, m: np.tile(m, 2)}
    good["decode"] = lambda self, llr: (llr[:, :2] < 0, np.ones(len(llr), bool))
    return type("Mine", (vlsf_jax.Scheme,), good | attributes)()


def returning(messages, accepted=lambda llr: llr[:, 0] < 99):
    return changed(decode=lambda self, llr: (messages(llr), accepted(llr)))


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (Uncoded, r"call it, as in Uncoded\(\)"),
        (Linear.design(2), "FromCode"),
        (changed(bits=0), "Mine.bits must be a whole number"),
        (changed(lengths=[]), "Mine.lengths is empty"),
        (changed(lengths=[4, 4]), "must rise, but 4 follows 4"),
        (changed(lengths=[2, 4.5]), "whole number"),
        (changed(lengths=[3, 4]), "has 3, which splits a symbol of QPSK"),
        (changed(encode=lambda self, m: m), r"\(batch, lengths\[-1\]\) = \(7, 4\), got \(7, 2\)"),
        (changed(encode=lambda self, m: np.tile(m, 2).T), "transpose it"),
        (changed(encode=lambda self, m: 1 - 2 * np.tile(m, 2)), "only 0 and 1, got -1"),
        (changed(encode=lambda self, m: None), "Mine.encode must be an array"),
        (changed(decode=lambda self, llr: llr < 0), r"pair \(messages, accepted\)"),
        (returning(lambda llr: llr < 0), r"at 4 code bits must have the shape \(batch, bits\)"),
        (returning(lambda llr: llr[:, :2] * np.nan), "got nan"),
        (returning(lambda llr: np.squeeze(llr[:, :2] < 0)), r"\(1, 2\), got \(2,\)"),
        (returning(lambda llr: llr[:, :2] < 0, lambda llr: True), "`accepted`"),
        (returning(lambda llr: llr[:, :2] < 0, lambda llr: llr[:, 0] * np.nan), "got nan"),
        (returning(lambda llr: llr[:, :2] > 0), "sign of the LLRs reversed"),
        (
            changed(  # whose complement is no codeword
                encode=lambda self, m: np.tile(m.cumsum(axis=1) % 2, 2),
                decode=lambda self, llr: (np.diff(llr[:, :2] > 0, prepend=False), llr[:, 0] < 99),
            ),
            "sign of the LLRs reversed",
        ),
    ],
)
def test_a_bad_scheme_is_refused_before_the_run(scheme, words):
    with pytest.raises((ValueError, TypeError), match=words) as caught:
        measure(0, 1e8, scheme, 1.0, "qpsk")
    assert not hasattr(caught.value, "measurement")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: measure(0, 9, Uncoded(6), 1.0, "8psk"), "does not run on channel '8psk'"),
        (lambda: measure(0, 9, Uncoded(6), 1.0, "36qam"), "does not run"),
        (
            lambda: measure(0, 9, Uncoded(6), 1.0, Rayleigh("qpsk", 4, 1, "nearest")),
            "under the metric mmse",
        ),
        (lambda: measure(0, 9, Uncoded(6), -1.0), "linear and not dB"),
        (lambda: measure(0, 9, Uncoded(6), 1.0, errors=0), "errors must be"),
        (lambda: measure(0, 9, Uncoded(6), 1.0).interval("rate"), "unknown figure"),
        (lambda: ARQ(Repetition([1, 2]), 3), "give it one"),
        (lambda: Chase(Uncoded(1), 0), "rounds must be"),
        (lambda: measure(0, 9, Uncoded(1), 1) + measure(1, 9, Uncoded(1, 0.5), 1), "attributes"),
        (lambda: measure(0, 9, Uncoded(1), 1) + measure(0, 9, Uncoded(1), 1), "counted twice"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_decoder_that_undoes_nothing_gets_a_warning():
    with pytest.warns(UserWarning, match="noiseless messages wrong"):
        measure(0, 9, returning(lambda llr: np.zeros((len(llr), 2))), 1.0)


def test_an_exception_keeps_the_finished_trials():
    class Failing(Uncoded):
        def decode(self, llr):
            assert len(llr) <= 64, "too many"
            return super().decode(llr)

    with pytest.raises(AssertionError, match="too many") as caught:
        measure(0, 1e4, Failing(1), 1.0)
    assert caught.value.measurement.errors == measure(0, 512, Uncoded(1), 1.0).errors
    assert "512" in repr(caught.value.measurement)


def test_eb_n0_is_at_the_mean_length():
    found = measure(0, 20_000, Chase(Repetition([1], sure=4.0), 9), 0.5)
    (row,) = found.table(bound=False)
    assert row["first_ebn0_db"] == pytest.approx(10 * np.log10(0.5 / 2))
    assert row["ebn0_db"] == pytest.approx(10 * np.log10(0.5 / 2 * found.mean))
    assert found.mean > 4


def test_a_scheme_that_never_needs_a_second_attempt_has_no_gap_in_db():
    found = measure(0, 300, Repetition([30, 60], 3.0), 10.0)
    assert (found.errors, found.gap, np.isnan(found.gap_db)) == (
        0,
        pytest.approx(0, abs=1e-6),
        True,
    )
