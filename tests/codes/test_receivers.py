"""Each recipe of codes.md, by counting the shipped receiver's errors on random messages."""

import numpy as np
import pytest
from helpers import DATA, agree, assert_error_within, code_oracle
from helpers.oracle import average

import vlsf_jax as v
from vlsf_jax.channels import Rayleigh
from vlsf_jax.codes import Linear, TailBiting

FOUR = Linear.design(4)
# The channel, its value, the oracle's name for it and its block, and the code bits in a use.
CHANNELS = [
    ("gaussian", 1.0, "bpsk", 1, 1),
    ("qpsk", 1.0, "qpsk", 1, 2),
    ("bsc", 0.11, "bsc", 1, 1),
    (Rayleigh("qpsk", 8), 1.0, "fading qpsk", 8, 2),
]
on_each_channel = pytest.mark.parametrize("case", CHANNELS, ids=lambda case: case[2])


def run(code, case, trials, length, **receiver):
    """Each message's channel uses, whether it was decided wrongly, and whether it was lost."""
    (_, value, name, block, bits_per_use), rng = case, np.random.default_rng(0)
    messages = rng.integers(0, 2, (trials, code.bits))
    llrs = code_oracle.received(rng, code.encode(messages, length), name, value, block)
    found = code.receive(llrs, **receiver)
    wrong = found.stopped & (found.message != messages).any(axis=1)
    return found.n / bits_per_use, wrong, ~found.stopped


@pytest.mark.slow
@on_each_channel
def test_a_links_receiver(case):
    shape = {"frame": 16 // case[4], "rounds": 6 * case[4], "channel": case[0]}
    link = v.harq(0, 30_000, FOUR, case[1], 5e-3, **shape)
    assert link.last_round > 1
    assert link.receiver["times"] == [16 * (k + 1) for k in range(link.last_round)]
    uses, wrong, lost = run(FOUR, case, 12_000, 208, **link.receiver)
    assert_error_within(wrong | lost, link.error)
    service = average(uses)
    assert -0.3 < service.value - link.service < 4 * np.hypot(service.stderr, link.stderr)
    # Judged after every bit, the same level errs more.
    assert run(FOUR, case, 12_000, 208, eps=link.receiver["eps"])[1].mean() > 1.5 * 5e-3


@pytest.mark.slow
@on_each_channel
@pytest.mark.unoptimised
def test_a_calibrated_receiver(case):
    tuned = v.calibrate(0, 20_000, FOUR, case[1], 0.01, channel=case[0])
    uses, wrong, lost = run(FOUR, case, 6000, 400, **tuned.receiver)
    assert not lost.any()
    assert_error_within(wrong, tuned.error)
    assert uses.mean() < tuned.mean / (1 - tuned.stop_at_zero) + 4 * average(uses).stderr


@pytest.mark.slow
@pytest.mark.parametrize("case", CHANNELS[::3], ids=lambda case: case[2])
def test_a_plans_receiver(case):
    plan = v.plan_feedback(0, 20_000, FOUR, case[1], 0.05, feedback_cost=3, channel=case[0])
    d = plan.decoding_error
    assert plan.receiver["eps"] == pytest.approx(d / (1 + d))
    uses, wrong, lost = run(FOUR, case, 120_000, 2 * plan.times[-1] + 16, **plan.receiver)
    assert uses.max() == plan.times[-1]
    assert_error_within(wrong, d)
    assert_error_within(lost, plan.outage_limit)


def test_only_a_design_with_a_code_has_a_receiver():
    link = v.harq(0, 1, 256, 1.0, 0.01, frame=20, feedback_uses=4, rounds=6, channel="bpsk")
    assert link.receiver is None
    tuned = v.load(DATA / "run_v4_calibrated.json").calibration[1]
    assert tuned.receiver["eps"] == pytest.approx(1 / (1 + np.exp(tuned.level) / 15))
    assert tuned.receiver["times"][:2] == range(1, 3)


@pytest.mark.parametrize("code", [FOUR, TailBiting(7, [0o13, 0o17])], ids=repr)
@pytest.mark.parametrize("eps", [0.01, 0.8])
def test_receive_stops_only_at_its_times(code, eps):
    rng, times = np.random.default_rng(1), np.array([3, 9, 10, 17, 20])
    llrs = code_oracle.received(
        rng, code.encode(rng.integers(0, 2, (40, code.bits)), 30), "bpsk", 1.0
    )
    found = code.receive(llrs, eps, times)
    for k, llr in enumerate(llrs):
        passes = code_oracle.log_odds(code.generator_matrix, llr)[1][times - 1] <= np.log(
            eps / (1 - eps)
        )
        assert (found.stopped[k], found.n[k]) == (
            passes.any(),
            times[passes.argmax() - (~passes).all()],
        )
    assert not code.receive(1e3 * llrs[:, :16], eps, [17]).stopped.any()


@pytest.mark.parametrize(
    ("code", "case", "eps", "mean", "error"),
    [
        # It stops when two of the three bits are known, and guesses the third.
        (Linear(np.eye(3)), ("bec", 0.5, "bec", 1, 1), 0.5, 4.333, 0.5),
        # One bit leaves a posterior of exactly 1 − eps.
        pytest.param(Linear([[1]]), ("bsc", 0.1, "bsc", 1, 1), 0.1, 1, 0.1, marks=pytest.mark.slow),
        pytest.param(FOUR, ("bpsk", 1e6, "bpsk", 1, 1), 0.5, 3, 0.5, marks=pytest.mark.slow),
        pytest.param(
            TailBiting(3, [1]), ("bec", 0.5, "bec", 1, 1), 0.5, None, 0.5, marks=pytest.mark.slow
        ),
    ],
    ids=range(4),
)
@pytest.mark.slow
@pytest.mark.unoptimised
def test_one_rule_for_ties(code, case, eps, mean, error):
    uses, wrong, _ = run(code, case, 20_000, 60, eps=eps)
    point = 0, 5000, code, case[1], eps
    sent, real = (f(*point, channel=case[0]) for f in (v.simulate, v.decode))
    assert np.all((sent.tau == real.tau) | real.errors)
    assert agree(*average(uses), *average(real.tau))
    assert mean is None or agree(*average(uses), mean, 1e-3)
    for events in (wrong, real.errors):
        assert agree(*average(events), error, 0)
    assert max(sent.error, v.error_bound(*point, channel=case[0]).value) <= eps * (1 + 1e-9)


@pytest.mark.slow
def test_right_decisions_near_even_odds_are_not_errors(vlsf):
    point = Linear([[1]]), 1e-4, 0.496
    real, (_, wrong, _) = (
        v.decode(0, 200_000, *point),
        run(point[0], (0, 1e-4, "bpsk", 1, 1), 200_000, 60, eps=0.496),
    )
    assert agree(*average(real.errors), *average(wrong))
    assert agree(*average(real.errors), real.error, real.error_stderr)
    assert (
        "holds"
        in vlsf("verify --code '1;' --channel bpsk --snr-db -40 --eps 0.496 --trials 2e4")[0]
    )


def test_the_usual_mapping_to_bpsk_decodes():
    messages = np.random.default_rng(0).integers(0, 2, (200, 4), np.uint8)
    found = FOUR.receive(5 * (1 - 2 * FOUR.encode(messages, 30)), 1e-3)
    assert (found.message == messages).all()
    assert (1 - 2 * found.message).min() == (1 - 2 * FOUR.generator_matrix).min() == -1
    with pytest.warns(UserWarning, match="look like bits"):
        FOUR.receive(FOUR.encode(messages, 30), 1e-3)


def test_a_masked_entry_is_an_erasure():
    llr = 4.0 - 8 * FOUR.encode([1, 0, 1, 1], 30)
    mask = np.arange(30) % 3 == 0
    found = FOUR.receive(np.ma.array(np.where(mask, -99 * llr, llr), mask=mask), 1e-3)
    erased = FOUR.receive(np.where(mask, 0, llr), 1e-3)
    assert (found.n, found.error, found.message.tolist()) == (erased.n, erased.error, [1, 0, 1, 1])
