"""Explicit codes in place of M: on the engine, in links, in run files and in the command."""

import signal
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import agree, code_oracle, start_python, table
from helpers.oracle import average
from scipy import stats

import vlsf_jax as v
from vlsf_jax.channels import Constellation, Discrete, Rayleigh
from vlsf_jax.codes import Linear, TailBiting, linear
from vlsf_jax.engine import devices
from vlsf_jax.engine.inputs import inputs_for
from vlsf_jax.sampling.arguments import checked_point

slow = pytest.mark.slow
once = [slow, pytest.mark.unoptimised]  # a case whose programs no other needs
LTE = [0o133, 0o171, 0o165]
FOUR, RING = Linear.design(4), TailBiting(8, [0o13, 0o17])
REPEATED, PARITY = Linear([[1]]), Linear([[1, 0, 1], [0, 1, 1]])


def llrs_of(code, trials, n, snr, channel="gaussian"):
    """What the first trajectories of seed 0 receive, and how many bits a step carries."""
    point = checked_point(0, trials, code, snr, 0.1, channel)
    words = point.words
    params = inputs_for(0, words, point.constants, 1.0, point.M).params
    steps = jnp.broadcast_to(jnp.arange(n)[:, None], (n, trials))
    drawn = np.asarray(jax.jit(words.draw)(params, jnp.arange(trials), steps).rivals, float)
    return drawn.reshape(-1, trials).T, drawn.shape[1]


@pytest.mark.parametrize(
    ("code", "snr", "eps", "channel"),
    [
        pytest.param(RING, 1.0, 0.3, "gaussian", marks=[pytest.mark.smoke, pytest.mark.pinned]),
        (RING, 1.0, 1e-12, "gaussian"),
        (RING, 1000.0, 1e-12, "gaussian"),
        pytest.param(FOUR, 1.0, 1e-20, "gaussian", marks=slow),
        pytest.param(Linear.design(11), 1.0, 1e-12, "gaussian", marks=once),
        pytest.param(TailBiting(9, [0o337, 0o251, 0o233]), 1.0, 0.2, "qpsk", marks=once),
        pytest.param(TailBiting(2, [0o35, 0o23]), 0.4, 0.2, "bec", marks=once),
        pytest.param(RING, 1e-7, 1e-12, "bsc", marks=once),
        pytest.param(FOUR, 1.0, 1e-12, Rayleigh("qpsk", 3), marks=slow),
    ],
    ids=str,
)
def test_each_stop_is_that_of_a_sum_over_all_words(code, snr, eps, channel):
    sent, real = (f(0, 150, code, snr, eps, channel=channel) for f in (v.simulate, v.decode))
    llrs, width = llrs_of(code, 150, 300, snr, channel)
    uses, weights = getattr(channel, "uses_per_step", 1), []
    for k, llr in enumerate(llrs):
        against_zero, against_leader, messages = code_oracle.log_odds(code.generator_matrix, llr)
        late, early = (
            code_oracle.first_stop(x, eps, width) for x in (against_zero, against_leader)
        )
        assert (sent.tau[k], real.tau[k]) == (late // width * uses, early // width * uses)
        assert real.errors[k] == messages[early - 1].any()
        odds = np.exp([against_zero[late - 1], against_leader[early - 1]])
        weights.append([odds[0], odds[1] / (1 + odds[1])])
    assert [sent.error, real.error] == pytest.approx(np.mean(weights, 0), rel=1e-3, abs=1e-6 * eps)


@slow
@pytest.mark.parametrize(
    "row",
    [x for x in table("tail_biting.csv") if x["bits"] == 16 or x["generators"] == "133 171 165"],
    ids=lambda row: row["generators"],
)
def test_the_reference_lengths(row):
    code = TailBiting(int(row["bits"]), [int(g, 8) for g in row["generators"].split()])
    point = 0, 20_000 if code.bits == 16 else 4000, code, 10 ** (row["snr_db"] / 10), row["eps"]
    found = v.simulate(*point, channel="bpsk")
    assert agree(found.mean, found.stderr, row["mean"], row["stderr"])
    assert agree(
        found.error / row["eps"], found.error_stderr / row["eps"], row["error_over_eps"], 1e-3
    )
    assert found.stderr < 1.1 * average(found.tau).stderr / (2 if code.bits == 30 else 1.2)
    if code.bits == 16:
        tuned = v.calibrate(*point, channel="bpsk")
        assert tuned.confirmed
        assert tuned.error <= row["eps"]
        assert agree(tuned.mean, tuned.stderr, row["calibrated_mean"], row["its_stderr"])


@pytest.mark.parametrize(
    ("code", "batch", "most"),
    [(FOUR, 100_000, 14.6), pytest.param(Linear.design(8), 200_000, 25.3, marks=slow)],
    ids=str,
)
def test_the_designs_are_short(code, batch, most):
    found = v.simulate(0, batch, code, 1.0, 1e-3)
    assert found.mean + 4 * found.stderr < most
    assert "error proven" in repr(found)


@slow
@pytest.mark.unoptimised
def test_a_tail_biting_code_is_the_linear_code_of_its_matrix():
    code = TailBiting(12, LTE)
    ours, theirs = (
        v.simulate(0, 2000, x, 1.0, 1e-6) for x in (code, Linear(code.generator_matrix))
    )
    assert np.count_nonzero(ours.tau != theirs.tau) <= 1  # by rounding
    assert ours.error == pytest.approx(theirs.error, rel=1e-3)


@slow
@pytest.mark.parametrize(
    ("channel", "value", "name", "bits_per_use", "block"),
    [
        ("gaussian", 1.0, "bpsk", 1, 1),
        ("bsc", 0.11, "bsc", 1, 1),
        ("bec", 0.5, "bec", 1, 1),
        (Rayleigh("qpsk", 3), 2.0, "fading qpsk", 2, 3),
    ],
    ids=str,
)
def test_random_messages_on_a_numpy_channel_agree_with_the_zero_word(
    channel, value, name, bits_per_use, block
):
    rng, eps, width = np.random.default_rng(0), 0.1, bits_per_use * block
    messages, tau, wrong = rng.integers(0, 2, (3000, 4)), [], []
    llrs = code_oracle.received(rng, FOUR.encode(messages, 120), name, value, block)
    for message, llr in zip(messages, np.clip(llrs, -1e9, 1e9), strict=True):
        _, log_odds, leaders = code_oracle.log_odds(FOUR.generator_matrix, llr)
        stop = code_oracle.first_stop(log_odds, eps, width)
        tau.append(stop / bits_per_use)
        wrong.append((leaders[stop - 1] != message).any())
    found = v.decode(0, 40_000, FOUR, value, eps, channel=channel)
    assert agree(found.mean, found.stderr, *average(np.array(tau)))
    assert agree(found.error, found.error_stderr, *average(np.array(wrong, float)))
    assert agree(found.error, found.error_stderr, *average(found.errors))


def test_counted_errors_agree_with_the_posterior_and_lie_below_the_bound():
    real, sent = (f(0, 40_000, RING, 1.0, 0.1) for f in (v.decode, v.simulate))
    assert agree(*average(real.errors), real.error, real.error_stderr)
    assert real.error < sent.error < 0.1
    # The receiver rounds its odds up, which shows within 1e-5 of the level.
    assert np.count_nonzero(real.tau > sent.tau) <= 2
    assert real.channel == "gaussian"


@slow
@pytest.mark.parametrize(("snr", "eps"), [(1.0, 1e-12), (1000.0, 1e-12)])
def test_float32_holds_at_256_bits(snr, eps):
    """`receive` works in float64 and in logs. A right decision stops where `simulate` does."""
    code = TailBiting(256, [0o35, 0o23, 0o27])
    sent, real = (f(0, 10, code, snr, eps) for f in (v.simulate, v.decode))
    found = code.receive(llrs_of(code, 10, int(sent.tau.max()) + 5, snr)[0], eps)
    assert not found.message.any()
    assert sent.tau.tolist() == real.tau.tolist() == found.n.tolist()
    assert real.error == pytest.approx(found.error.mean(), rel=2e-3, abs=1e-6 * eps)


@slow
@pytest.mark.parametrize("p", [0.11, 1e-2, 1e-3, 1e-4, 1e-5])
def test_intervals_cover_up_to_saturation(p):
    """One repeated bit is a random walk, whose mean time to a lead of d is d/(1 − 2p)."""
    lead = np.ceil(np.log(1e12) / np.log(1 / p - 1))
    runs = (v.simulate(seed, 400, REPEATED, p, 1e-12, channel="bsc") for seed in range(150))
    covered = sum(low <= lead / (1 - 2 * p) <= high for low, high in (r.interval() for r in runs))
    assert covered >= stats.binom.ppf(1e-3, 150, 0.95)


@slow
@pytest.mark.parametrize("snr_db", [0, 11, 14])
def test_intervals_cover_on_bpsk(snr_db):
    point = FOUR, 10 ** (snr_db / 10), 1e-3
    truth = v.simulate(1000, 1_000_000, *point).tau.mean()
    runs = (v.simulate(seed, 500, *point) for seed in range(200))
    covered = sum(low <= truth <= high for low, high in (r.interval() for r in runs))
    assert covered >= stats.binom.ppf(1e-3, 200, 0.95)


@slow
@pytest.mark.unoptimised
def test_jit_vmap_and_the_direct_method():
    snrs, plain = jnp.array([1.0, 2.0]), v.simulate(0, 500, RING, 1.0, 1e-3)
    mapped = jax.jit(jax.vmap(lambda snr, eps: v.simulate(0, 500, RING, snr, eps)))
    found = mapped(snrs, jnp.array([1e-3, 1e-3]))
    assert np.count_nonzero(found.tau[0] != plain.tau) <= 1
    assert found.mean[0] == pytest.approx(plain.mean, abs=0.01)
    assert found.mean[1] < found.mean[0]
    assert np.isnan(mapped(snrs, jnp.array([1e-25, 0.7])).mean).all()
    assert (v.simulate(0, 500, RING, 1.0, 1e-3, method="direct").tau == plain.tau).all()


@slow
@pytest.mark.parametrize("code", [RING, Linear.design(11)], ids=str)
@pytest.mark.unoptimised
def test_an_accelerators_shapes_give_the_same_curve(code, monkeypatch):
    ours, layout_for = v.curve(0, 1500, code, 1.0, 1e-3), devices.layout_for
    monkeypatch.setattr(devices, "layout_for", lambda _, *rest: layout_for(False, *rest))
    assert v.curve(0, 1500, code, 1.0, 1e-3).mean == pytest.approx(ours.mean, abs=2e-3)


@slow
def test_calibration_shortens_a_code_and_spends_its_eps():
    tuned = v.calibrate(0, 50_000, RING, 1.0, 0.01)
    assert tuned.mean < v.simulate(0, 50_000, RING, 1.0, 0.01).mean - 0.5
    real = v.decode(1, 100_000, RING, 1.0, tuned.receiver["eps"])
    assert 0.009 < real.error + 4 * real.error_stderr < tuned.error <= 0.01


@slow
@pytest.mark.filterwarnings("ignore:.*too small to confirm")  # a lattice may leave no gain
@pytest.mark.parametrize(("p", "eps"), [(1e-3, 1e-12), (1e-7, 1e-12), (1e-5, 1e-6)])
def test_calibration_near_saturation(p, eps):
    """With a lead of d, the walk errs with the probability 1/(1 + (1/p − 1)^d)."""
    tuned = v.calibrate(0, 5000, REPEATED, p, eps, channel="bsc")
    lead = np.ceil(tuned.level / np.log(1 / p - 1))
    error = tuned.stop_at_zero / 2 + 1 / (1 + (1 / p - 1) ** lead)
    assert error <= tuned.error <= eps


@slow
def test_a_plan_holds_for_the_real_receiver():
    plan = v.plan_feedback(0, 30_000, RING, 1.0, 0.01, feedback_cost=3)
    real = v.decode(5, 50_000, RING, 1.0, plan.decoding_error)
    lost = real.errors | (real.tau > plan.times[-1])
    assert 0.003 < lost.mean() < plan.error <= 0.01
    feedbacks = np.minimum(np.searchsorted(plan.times, real.tau), plan.times.size - 1)
    spent = average(plan.times[feedbacks] + 3 * (feedbacks + 1))
    assert plan.mean - 0.5 < spent.value < plan.mean + 4 * np.hypot(plan.stderr, spent.stderr)
    assert "measured" in repr(plan)


@slow
@pytest.mark.unoptimised
def test_a_late_stop_that_no_sample_shows_is_allowed_for():
    """One repeated bit is still undecided after n uses of the BEC with the probability 1e-5^n."""
    point, link = (0, 5000, REPEATED, 1e-5), {"frame": 1, "feedback_uses": 0, "rounds": 1}
    assert v.harq(*point, 0.01, channel="bec", **link).error > 4.6 / 5000
    assert v.plan_feedback(*point, 0.01, channel="bec").outage_limit > 4.6 / 5000
    with pytest.warns(RuntimeWarning, match="resolved only down to 0.0032.*raise batch$"):
        v.tail(*point, 0.01, channel="bec")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: v.simulate(0, 10, FOUR, 1.0, 0.1, channel="16qam"), "not run on channel '16qam'"),
        (lambda: v.simulate(0, 10, FOUR, 1.0, 0.1, channel=Rayleigh("qpsk", 9, 1)), "pilots=1"),
        (lambda: v.decode(0, 10, FOUR, 1, 0.1, channel=Rayleigh("complex-gaussian")), "not run"),
        (lambda: v.curve(0, 10, FOUR, None, 0.1, channel=Discrete(np.eye(2))), "'Discrete"),
        (lambda: v.simulate(0, 10, FOUR, 1, 0.1, channel=Constellation([0, 1])), "use bpsk"),
        (lambda: v.simulate(0, 10, FOUR, 1.0, 0.1, rule="distance"), "give no rule"),
        (lambda: v.simulate(0, 10, FOUR, 1.0, 1e-30), "eps = 1e-30.*1e-20"),
        (lambda: v.curve(0, 10, FOUR, 1.0, [0.1, 0.9]), "eps = 0.9"),
        (lambda: v.curve(0, 10, [FOUR, 8], 1.0, 0.1), "mixes"),
        (lambda: v.curve(0, 10, [RING, Linear.design(8)], 1.0, 0.1), "two different codes have 8"),
        (lambda: v.exact(FOUR, 1.0, 0.1), "is an explicit code"),
        (lambda: v.simulate_nearest(0, 10, FOUR, 1.0, 0.1), "is an explicit code"),
        (lambda: v.plan_feedback(0, 1e5, FOUR, 1.0, 1e-9), "eps = 1e-09.*below 2e-07"),
        (lambda: v.harq(0, 1e5, FOUR, 1, 1e-5, frame=9, feedback_uses=1, rounds=9), "2,000,000"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@slow
def test_a_run_resumes_merges_and_keeps_its_code(vlsf, monkeypatch):
    run = "curve --code linear --bits 4 --eps 1e-2,1e-3"
    vlsf(f"{run} --trials 1000 --out a.json")
    assert "resuming" in vlsf(f"{run} --trials 3000 --out a.json")[1]
    assert v.load("a.json").mean[1] == pytest.approx(v.simulate(0, 3000, FOUR, 1.0, 1e-3).mean)
    vlsf(f"{run} --trials 1000 --seed 1 --out b.json")

    monkeypatch.setattr(linear, "_greedy_columns", lambda bits: [1, 2, 4, 8, 15])
    vlsf("merge a.json b.json --out c.json")
    assert (v.load("c.json").trials, v.load("c.json").codes) == (4000, (FOUR,))
    assert "other codes" in vlsf(f"{run} --out a.json", status=2)[1]
    assert "linear code" in vlsf("show c.json")[1]


@slow
@pytest.mark.unoptimised
def test_a_figure_sets_a_code_beside_the_bounds(tmp_path):
    codes = [TailBiting(k, [0o13, 0o17], order=range(2 * k)) for k in (4, 8)]
    v.save(v.curve(0, 500, codes, 1.0, 1e-3), tmp_path / "a.json")
    stored = v.load(tmp_path / "a.json")
    assert stored.codes == tuple(codes)
    ax = v.plot.rate(stored, v.curve(0, 500, [4, 8], 1.0, 1e-3))
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"Tail-biting code of memory 3 (13, 17)", "Fixed length: converse"} <= labels


@slow
@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("curve --code 13,17 --bits 8 --trials 2e4 --calibrate", "calibrated_mean"),
        ("curve --code memory-3 --bits 8 --channel bec --erasure 0.2 --trials 500", "500"),
        ("verify --code 13,17 --bits 8 --eps 0.01", "the promise holds"),
        ("schedule --code 13,17 --bits 8 --eps 0.01 --trials 2e4", "Feedback times"),
        ("harq --code linear --bits 4 --eps 0.02 --frame 12 --feedback-uses 4 --rounds 8", "Best"),
    ],
)
def test_the_commands(vlsf, line, shown):
    out, err = vlsf(line)
    assert shown in out
    assert " code" in err


@slow
def test_a_matrix_from_a_file(vlsf):
    Path("g.txt").write_text("1 0 1\n0 1 1\n")
    vlsf("curve --code g.txt --trials 100 --out a.json")
    assert v.load("a.json").codes == (PARITY,)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--code 133,181", "181 is not octal"),
        ("--code turbo", "use linear, memory-2"),
        ("--code memory-11", "memory = 11"),
        ("--code linear --bits 2:21", "21 is above the limit"),
        ("--code g.csv", "does not exist"),
        ("--code '1,0;0,1' --bits 3", "has 2 rows"),
        ("--code linear --exact", "no exact law"),
        ("--code linear --rule threshold", "give no rule"),
    ],
)
def test_the_command_refuses(vlsf, line, message):
    assert message in vlsf(f"curve {line}", status=2)[1]


@slow
def test_the_largest_trellis_reports_progress_and_answers_ctrl_c():
    script = (
        "import vlsf_jax as v; code = v.codes.TailBiting(256, [0o10533, 0o17661]); "
        "v.simulate(0, 10_000, code, 1.0, 1e-3, progress=lambda x: print(x, flush=True))"
    )
    with start_python("-c", script) as child:
        try:
            assert 0 <= float(child.stdout.readline()) < 0.1
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()


def test_a_run_of_other_sizes_is_refused_by_its_sizes_and_not_by_its_codes(vlsf):
    vlsf("curve --code linear --bits 4 --trials 1000 --out a.json")
    assert "--bits [4] against [2, 4]" in vlsf("curve --code linear --bits 2,4 --out a.json", 2)[1]
