"""Ordered statistics: the search against sums over all words, and what is refused."""

import functools
import itertools
import json

import jax
import komm
import numpy as np
import pytest
from helpers import agree, assert_error_within, code_oracle
from helpers.oracle import average
from scipy.special import logsumexp

import vlsf_jax as v
from vlsf_jax.codes import Linear, OrderedStatistics, TailBiting
from vlsf_jax.codes.ordered_statistics.patterns import patterns_for
from vlsf_jax.schemes import FromCode

RNG = np.random.default_rng(0)
SHORT = OrderedStatistics.random(15, list_size=300)
DENSE = OrderedStatistics.random(32, seed=5).generator_matrix[:, :160]
slow = pytest.mark.slow


def sent(code, count, n, channel, value, seed=0):
    rng = np.random.default_rng(seed)
    messages = rng.integers(0, 2, (count, code.bits))
    return messages, code_oracle.received(rng, code.encode(messages, n), channel, value)


@pytest.mark.parametrize(
    ("bits", "size"), [(1, 2), (5, 16), (9, 511), (9, 512), (15, 300), (64, 200_000), (127, 50_000)]
)
def test_the_list_holds_different_patterns_and_fills_its_size(bits, size):
    halves, rectangles = patterns_for(bits, size)
    first, second = ([tuple(column) for column in half.words.T] for half in halves)
    listed = [
        (first[r], second[c]) for rows, count in rectangles for r in rows for c in range(count)
    ]
    assert size / 2 < len(set(listed)) == len(listed) <= size
    assert (len(listed) == 2**bits) == (size >= 2**bits)


@pytest.mark.parametrize(
    "matrix",
    [
        np.hstack([RNG.integers(0, 2, (7, 12))[:, RNG.integers(0, 12, 30)], np.eye(7), [[0]] * 7]),
        OrderedStatistics.random(12).generator_matrix,
        [[1]],
    ],
    ids=["repeats", "random", "one bit"],
)
@pytest.mark.slow
@pytest.mark.unoptimised
def test_with_every_word_listed_it_is_the_exact_receiver(matrix):
    ours, exact = OrderedStatistics(matrix), Linear(matrix)
    for channel, value in [("bpsk", 1.0), ("bpsk", 30.0), ("bsc", 0.1), ("bec", 0.5)]:
        _, llr = sent(ours, 12, 70, channel, value)
        for eps in (0.1, 1e-12):
            a, b = ours.receive(llr, eps), exact.receive(llr, eps)
            np.testing.assert_array_equal([a.stopped, a.n], [b.stopped, b.n])
            np.testing.assert_array_equal(a.message[a.stopped], b.message[a.stopped])
            np.testing.assert_allclose(a.error, b.error, rtol=1e-7, atol=1e-300)


@slow
@pytest.mark.unoptimised
def test_the_odds_are_those_of_the_documented_list_and_estimate(x64):
    """Only the basis is taken from the code under test. Every screen lies below the odds."""
    decoder, n = SHORT._decoder, 30
    messages, words = code_oracle.all_words(SHORT.generator_matrix, n)
    halves, rectangles = decoder.patterns
    listed = [
        halves[0].words[0, r] + 256 * halves[1].words[0, c]
        for rows, count in rectangles
        for r, c in itertools.product(rows, range(count))
    ]
    place_values = np.array([2 ** (j // 2 + 8 * (j % 2)) for j in range(15)])
    basis = jax.jit(lambda table, attempt: decoder._basis(decoder._llrs(table), attempt).places)
    bounds = [*(x.least_odds for x in decoder.screens(False)), decoder.leader_screen]
    bounds, decide = list(map(jax.jit, bounds)), jax.jit(decoder.decide)
    of_zero = [jax.jit(x.least_odds) for x in decoder.screens(True)]
    columns = np.unique(SHORT.generator_matrix, axis=1).T[-decoder.groups.max() - 1 :].tolist()
    sent_as = {columns.index(x): t for t, x in enumerate(SHORT.generator_matrix.T[:n].tolist())}
    chosen = []
    for llr in code_oracle.received(np.random.default_rng(1), np.zeros((60, n)), "bpsk", 1.3):
        table, size, found = np.pad(llr, (0, 512 - n)), abs(llr), []
        p, costs = 1 / (1 + np.exp(size)), (words != (llr < 0)) @ size
        promised = np.sum(1 + p * np.log2(p) + (1 - p) * np.log2(1 - p))
        for attempt in range(1 + (promised > 1.2 * 15)):
            places = [sent_as[x] for x in basis(table, attempt).tolist()]
            flips = words[:, places] != (llr[places] < 0)
            is_listed = np.isin(flips @ place_values, listed)
            share = np.where(flips, p[places], 1 - p[places]).prod(axis=1)[~is_listed].sum()
            share += 1e-5 + min(1e-3, 15 * np.exp(-size.max()))
            best = np.where(is_listed, costs, np.inf).argmin()
            cost = max(costs[best], p @ size - 2 * np.sqrt(p * (1 - p) @ size**2))
            unlisted = share * 2**15 * np.prod((1 + np.exp(-size)) / 2) * np.exp(cost)
            found.append((np.exp(costs[best] - costs[is_listed]).sum() - 1 + unlisted, best))
        (odds, best), (leader, message) = min(found), decide(table)
        chosen.append(found.index(min(found)))
        assert (leader.odds, leader.cost) == pytest.approx((odds, costs[best]), rel=1e-6)
        np.testing.assert_array_equal(message, messages[best])
        assert all(bound(table) <= odds for bound in bounds + of_zero * int(best == 0))
    assert 3 < sum(chosen) < 40


def true_errors(code, llr, eps):
    """Each stop's chance of an error, by a sum over all the words, and its standard error."""
    decision = code.receive(llr, eps)
    assert decision.stopped.all()
    words = code_oracle.all_words(code.generator_matrix, decision.n.max())[1].astype(float)
    logs = -(llr * (np.arange(llr.shape[1]) < decision.n[:, None]))[:, : words.shape[1]] @ words.T
    total = logsumexp(logs, axis=1)
    logs[np.arange(len(llr)), decision.message @ 2 ** np.arange(code.bits)[::-1]] = -np.inf
    return average(np.exp(logsumexp(logs, axis=1) - total))


@slow
@pytest.mark.parametrize(("channel", "value"), [("bpsk", 1.0), ("bpsk", 5.0), ("bsc", 0.08)])
@pytest.mark.parametrize("eps", [2e-3, 1e-12])
def test_the_true_posterior_error_is_within_eps(channel, value, eps):
    """The list has 1% of the words."""
    error, stderr = true_errors(SHORT, sent(SHORT, 200, 250, channel, value)[1], eps)
    assert error <= eps + 2 * stderr < 2 * eps
    assert error > eps / 20 or eps < 1e-6


def polar(stages, bits):
    """The rows of the largest polarisation weight, with the columns shuffled."""
    rows = functools.reduce(np.kron, [[[1, 0], [1, 1]]] * stages)
    weights = (np.arange(2**stages)[:, None] >> np.arange(stages) & 1) @ 2 ** (
        np.arange(stages) / 4
    )
    return np.random.default_rng(0).permutation(rows[np.argsort(weights)[-bits:]], axis=1)


@slow
@pytest.mark.parametrize(("snr", "eps"), [(0.5, 1e-2), (0.5, 1e-5), (2.0, 1e-12)])
def test_a_users_light_words_are_weighed_and_repeated_columns_are_one_bit(snr, eps):
    """Taken for a random code, this one errs several times as often as eps."""
    code = OrderedStatistics(np.repeat(polar(5, 16), 2, axis=1), list_size=100)
    error, stderr = true_errors(code, sent(code, 150, 600, "bpsk", snr)[1], eps)
    assert error <= eps
    assert stderr < eps / 4
    assert error > eps / 10 or eps < 1e-6


@slow
@pytest.mark.parametrize(
    ("channel", "value", "rule"), [("bpsk", 1.0, None), ("bsc", 0.08, "threshold")], ids=str
)
def test_the_shortcut_stops_where_the_receiver_does_unless_that_errs(channel, value, rule):
    point = 3, 600, SHORT, value, 0.05
    quick, real = (run(*point, channel=channel, rule=rule) for run in (v.simulate, v.decode))
    assert 3 < real.errors.sum() <= 30
    assert np.sum((quick.tau != real.tau) & ~real.errors) <= 2  # by rounding
    assert np.all(quick.tau[real.errors] > real.tau[real.errors])
    said = "proven only on average over random matrices" if rule else "(error measured)"
    assert (said in repr(quick), quick.error) == (True, None)
    if channel == "bpsk":
        found = v.measure(0, 500, FromCode(SHORT, range(16, 100), 0.05), value)
        assert agree(found.mean, found.stderr, real.mean, real.stderr)
        with pytest.warns(RuntimeWarning, match="max_steps=30 cut off"):
            cut = v.simulate(*point, channel=channel, max_steps=30)
        np.testing.assert_array_equal(cut.stopped, quick.tau <= 30)


@slow
def test_the_threshold_rule_stops_on_the_information_density():
    _, llr = sent(SHORT, 200, 200, "bpsk", 1.0)
    decision = SHORT.receive(llr, 0.01, rule="threshold")
    signs = 1 - 2 * SHORT.encode(decision.message, 200)
    i = np.cumsum(np.log(2) - np.logaddexp(0, -signs * llr), axis=1)
    first = np.argmax(i >= np.log(2**15 / 0.01), axis=1) + 1
    assert np.all(i[np.arange(200), decision.n - 1] >= np.log(2**15 / 0.01))
    assert np.mean(decision.n == first) > 0.85  # unless the word was not listed yet


@slow
def test_a_link_that_counted_no_error_still_allows_for_one():
    link = v.harq(0, 1000, SHORT, 1.0, None, frame=30, rounds=8, level=30, channel="bpsk")
    lost, unseen = link.error - link.undetected, 1 - 0.05 ** (1 / 1000)  # Clopper and Pearson's
    assert lost < 0.01
    assert link.undetected == pytest.approx(unseen, rel=0.01)


@slow
def test_designs_count_their_errors_and_keep_their_promise(vlsf):
    point, bpsk = (0, 1000, SHORT, 1.0, 0.1), {"channel": "bpsk"}
    tuned = v.calibrate(*point, **bpsk)
    link = v.harq(*point, frame=10, feedback_uses=0, rounds=8, guess=True, **bpsk)
    plan = v.plan_feedback(*point, feedback_cost=2, max_feedbacks=3, **bpsk)
    counted = v.decode(*point, **bpsk)
    assert v.error_bound(*point, **bpsk).value == counted.error_rate
    assert (tuned.confirmed, tuned.mean < counted.mean) == (True, True)
    messages, llr = sent(SHORT, 500, 150, "bpsk", 1.0, seed=7)
    for design in (tuned, link, plan):
        decision = SHORT.receive(llr, **design.receiver)
        failed = (decision.message != messages).any(axis=1) | ~decision.stopped & (design is plan)
        assert_error_within(failed, 0.1)
        assert failed.mean() > 0.025
        assert "measured, not proven" in repr(design)
    line = "verify --code random --bits 15 --list-size 300 --eps 0.1 --trials 1000 --channel bpsk"
    (row,) = json.loads(vlsf(f"{line} --format json")[0])
    assert (row["source"], row["errors"], row["holds"]) == ("counted", counted.errors.sum(), 1)


def with_rows(rows):
    matrix = DENSE.copy()
    matrix[: len(rows)] = rows
    return matrix


WEAK = {
    "distance 1": with_rows(np.eye(1, 160)),
    "distance 2": with_rows([DENSE[1] ^ np.eye(1, 160, dtype=int)[0] ^ np.eye(1, 160, 1, int)[0]]),
    "hidden": (np.triu(np.ones((32, 32), int)) @ with_rows(np.eye(1, 160)) % 2)[:, ::-1],
    "sparse": np.hstack([np.eye(64), RNG.random((64, 128)) < 0.04]),
    "sparse at first": np.hstack([np.eye(32), RNG.random((32, 48)) < 0.08, DENSE[:, 32:]]),
    "polar": polar(7, 64),
    "a short polar": polar(6, 32),
    "Reed-Muller": np.random.default_rng(0).permutation(
        komm.ReedMullerCode(3, 7).generator_matrix, axis=1
    ),
    "convolutional": TailBiting(64, [0o133, 0o171, 0o165]),
}


@pytest.mark.parametrize("name", WEAK)
def test_a_weak_code_is_refused(name):
    with pytest.raises(ValueError, match=r"too weak.*words of weight"):
        OrderedStatistics(WEAK[name])


@pytest.mark.slow
def test_good_codes_are_not_taken_for_weak_ones():
    random = (OrderedStatistics.random(k, k).generator_matrix for k in (21, 40, 64, 128))
    for matrix in (*random, np.repeat(DENSE, 3, axis=1), komm.BCHCode(7, 21), komm.HammingCode(5)):
        assert OrderedStatistics(matrix).list_size == 200_000


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: OrderedStatistics(np.vstack([DENSE, DENSE[:1]])), "33 rows but rank 32"),
        (lambda: OrderedStatistics(np.eye(129)), "129 is above the limit of 128"),
        (lambda: OrderedStatistics.random(129), "129 is above the limit of 128"),
        (lambda: OrderedStatistics(np.tile(DENSE, 7)), "limit of 1,024"),
        (lambda: OrderedStatistics.random(64, list_size=1e9), "list_size.*memory"),
        (lambda: OrderedStatistics.random(64, list_size=3), "at least 16"),
        (lambda: OrderedStatistics.random(64, seed=-1), "seed"),
        (lambda: v.simulate(0, 9, OrderedStatistics(DENSE), 1, 0.1, rule="threshold"), "this one"),
        (lambda: v.simulate(0, 9, SHORT, 1, 0.1, rule="distance"), "give no rule"),
        (lambda: v.calibrate(0, 1000, SHORT, 1, 1e-3), "cannot resolve"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--list-size 1e4", "needs --code random"),
        ("--code linear --list-size 1e4", "leave out --list-size"),
        ("--code random --list-size 1e9", "--list-size 1000000000 is above the limit"),
        ("--code weak.txt", "too weak"),
        ("--parity-check H.txt --bits 9", "leaves 26 bits"),
    ],
)
def test_the_commands_mistakes(vlsf, line, words):
    np.savetxt("weak.txt", WEAK["sparse"], "%d")
    np.savetxt("H.txt", komm.HammingCode(5).check_matrix, "%d")
    assert words in vlsf(f"curve {line}", 2)[1]


@slow
@pytest.mark.unoptimised
def test_a_files_code_resumes_from_a_run_file_that_holds_it(vlsf):
    np.savetxt("G.txt", DENSE, "%d")
    line = "curve --code G.txt --list-size 500 --format json --trials"
    vlsf(f"{line} 20 --out a.json")
    assert vlsf(f"{line} 40 --out a.json")[0] == vlsf(f"{line} 40")[0]
    assert "(error measured)" in vlsf("show a.json")[1]
    assert v.load("a.json").codes == (OrderedStatistics(DENSE, 500),)
    assert "other settings" in vlsf("curve --code G.txt --out a.json", 2)[1]
