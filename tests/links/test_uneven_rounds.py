"""Looks at any times, a round trip, and a cap on wrong messages."""

import io
import json
import math
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import agree, oracle, table
from hypothesis import example, given, settings, strategies as st

from vlsf_jax import NoSetting, bounds, harq, meet_deadline, plot
from vlsf_jax.channels import Fading, QuasiStatic, Rayleigh
from vlsf_jax.laws.random_coding import FINE_CELLS

slow = pytest.mark.slow
QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
on_bpsk = partial(harq, 0, 1, channel="bpsk")


@pytest.mark.parametrize("row", table("part_blocks.csv"), ids=lambda row: f"{row['n']}")
def test_a_fixed_length_may_end_within_a_block(row):
    channel, snr, n = Rayleigh("qpsk", row["block"]), 10 ** (row["snr_db"] / 10), int(row["n"])
    testing = channel.whole_law(snr).total(n, 1.0, FINE_CELLS).error(127 * math.log(2))
    assert agree(testing, 0, row["error"], row["stderr"])
    bits = bounds.fixed_length_achievability(n, snr, testing, channel=channel)
    assert 127.9 < bits < min(130, bounds.fixed_length_converse(n, snr, testing, channel=channel))


@pytest.mark.parametrize("row", table("part_block_times.csv"), ids=lambda row: row["times"])
def test_a_look_may_fall_within_a_block(row):
    """Ours is shorter where the guess matters, since only an undecided receiver guesses."""
    times, channel = list(map(int, row["times"].split())), Rayleigh("qpsk", row["block"])
    point = 2**64, 10 ** (row["snr_db"] / 10), row["eps"]
    found = bounds.random_coding_length(times, *point, channel=channel)
    assert 0.98 < found / row["mean"] < 1.001
    link = harq(0, 1, *point, times=times, guess=True, channel=channel)
    assert link.service == pytest.approx(found, abs=3 * link.stderr + 1e-9)


def test_solve_compares_with_codes_of_the_whole_length(vlsf):
    line = "solve --length 100 --snr-db 10 --channel qpsk --fading rayleigh --block 36"
    (row,) = json.loads(vlsf(f"{line} --format json")[0])
    assert 57 <= row["fixed_length_bits"] <= 58 < row["converse_bits"]


def test_pilots_come_first_in_a_block():
    carried = bounds.fixed_length_achievability(
        [8, 9, 10, 11], 30.0, 0.1, channel=Rayleigh("qpsk", 8, 2)
    )
    assert carried[0] == carried[1] == carried[2] < carried[3]


def codebook_link(link, receiver, M, flips, trials=60_000):
    """Run a result of `harq` on real codebooks, whose last look may guess."""
    rng, times = np.random.default_rng(0), np.array(link.times[: link.last_round])
    blocks = range(-(-times[-1] // receiver.block))
    i = np.hstack([receiver.by_symbol(rng, trials, M).astype("f4") for _ in blocks])
    i = np.cumsum(i, axis=1)[:, times - 1].swapaxes(0, 1)
    levels = np.where(rng.random(trials) < link.lower_chance, link.lower_level, link.level)
    accepts = i.max(axis=2) >= levels
    accepts[-1] |= link.wrong_guess > 0
    is_right = (i + 1e-4 * rng.random(i.shape)).argmax(axis=2) == 0
    return oracle.run_link(rng, accepts, is_right, times, link.feedback_uses, link.delay, *flips)


@pytest.mark.parametrize("guess", [False, True])
@pytest.mark.parametrize(
    ("block", "pilots", "snr"),
    [(1, 0, 1.0), pytest.param(12, 0, 1.5, marks=slow), pytest.param(8, 2, 2.5, marks=slow)],
)
def test_against_the_protocol_itself(block, pilots, snr, guess):
    times, flips = [7, 9, 14, 23], (0.2, 0.01)
    options = {"times": times, "feedback_uses": 2, "delay": 5, "feedback_errors": flips}
    channel = Fading("qpsk", block, pilots, antennas=2)
    link = harq(0, 1, 4, snr / 2, None, level=5.5, guess=guess, channel=channel, **options)
    real = codebook_link(link, oracle.Antennas(QPSK, snr / 2, 2, 0, block, pilots), 4, flips)
    assert link.latencies == (7, 16, 28, 44)
    for bound, counted in ((link.service, real.service), (link.latency, real.latency)):
        mean, stderr = oracle.average(counted)
        assert -4 * stderr < bound - mean < 0.02 * mean
    for bound, time in zip(link.undelivered, link.latencies, strict=True):
        mean, stderr = oracle.average(real.delivered_at > time)
        assert -4 * stderr < bound - mean < 0.04
    assert link.undelivered[-1] == link.error
    assert real.undetected.mean() < link.undetected
    assert link.pmf @ np.arange(link.pmf.size) == pytest.approx(link.latency)
    quantiles = np.quantile(real.latency, [0.1, 0.9], method="inverted_cdf")
    assert link.quantile([0.1, 0.9]).tolist() == quantiles.tolist()


def test_near_saturation_the_receiver_draws_its_level():
    """Three rivals each equal the sent word after 3 symbols with the chance 1/64."""
    link = harq(0, 1, 4, 1e5, 0.02, times=[3, 12], channel=Fading("qpsk", k_factor=1e6))
    assert link.lower_chance == pytest.approx(0.02 / (3 / 64), abs=2e-3)
    real = codebook_link(link, oracle.Antennas(QPSK, 1e5, 1, 1e6), 4, (0, 0))
    assert agree(link.service, 0, *oracle.average(real.service))
    assert 0.008 < real.undetected.mean() < link.error <= 0.02


def test_more_snr_is_no_worse_near_saturation():
    solve = partial(meet_deadline, 0, 1, 2**32, eps=1e-3, deadline=100, frame=20, channel="bpsk")
    services = [solve(10 ** (db / 10)).link.service for db in (5, 7, 10, 30)]
    assert services == sorted(services, reverse=True)
    assert services[-1] == pytest.approx(60 - 20 * 1e-3 * 2**8, abs=0.03)


def test_the_answer_after_a_decision_is_no_part_of_the_latency():
    design = partial(on_bpsk, 256, 1.0, 0.03, feedback_uses=672, feedback_errors=(0, 0))
    assert design(frame=772, deadline=100).latency == 100
    links = [design(frame=692, delay=28, deadline=deadline) for deadline in (2179, 2180)]
    assert [link.times for link in links] == [(20, 40, 60), (20, 40, 60, 80)]
    assert design(times=[20, 40, 60, 80, 99], delay=27.01, deadline=2180) == links[1]


def test_a_delay_adds_nothing_to_the_service_time():
    prompt, slow = (on_bpsk(2**30, 1.0, 1e-3, times=[80, 100, 170], delay=x) for x in (0, 672))
    assert (prompt.service, prompt.frame) == (slow.service, None)
    assert prompt.latency == pytest.approx(prompt.service)
    looks = prompt.pmf[[80, 100, 170]] @ [0, 1, 2]
    assert slow.latency == pytest.approx(prompt.latency + 672 * looks)


def test_the_cap_on_wrong_messages():
    design = partial(on_bpsk, 2**30, 1.0, times=[80, 100, 150, 200])
    free, capped = design(1e-3), design(1e-3, undetected=1e-7)
    assert 0.97e-7 < capped.undetected <= 1e-7 < free.undetected
    assert capped.error <= 1e-3
    with pytest.raises(NoSetting, match=r"undetected = 1e-12.*leave out guess"):
        design(1e-3, undetected=1e-12, guess=True)
    with pytest.warns(RuntimeWarning, match="misses undetected = 1e-07"):
        design(None, undetected=1e-7, level=free.level)


def test_a_link_ends_early_where_later_rounds_gain_nothing():
    link = on_bpsk(2**30, 1.0, 1e-3, frame=125, rounds=3, guess=True)
    assert bounds.fixed_length_achievability(125, 1.0, 1e-3, channel="bpsk") > 30
    assert (link.service, link.last_round, link.rounds) == (125, 1, 3)


def service(*point, **options):
    try:
        return harq(0, 1, *point, **options).service
    except NoSetting:
        return math.inf


@slow
@pytest.mark.parametrize(
    ("value", "options", "choices"),
    [
        (2.0, {"guess": True}, [range(9, 14), range(15, 23)]),
        (0.05, {"guess": True, "channel": "bsc"}, [range(8, 16), range(16, 25)]),
        (
            2.0,
            {"feedback_uses": 1, "feedback_errors": (0.1, 1e-3)},
            [(10, 11, 12), range(15, 19), range(27, 32)],
        ),
        (2.0, {"guess": True, "delay": 3, "deadline": 23}, [range(8, 13), range(11, 19), (16, 17)]),
    ],
)
def test_the_best_times_against_an_exhaustive_search(value, options, choices):
    cost = partial(service, 8, value, 0.02, **{"channel": "bpsk", "rule": "threshold"} | options)
    least = min(cost(times=sorted(set(times))) for times in product(*choices))
    assert 0.99 * least < cost(times="best", rounds=len(choices)) < 1.003 * least


@slow
def test_the_best_times_of_a_sampled_rule_are_near_those_of_its_bound():
    """The posterior rule can only shorten the threshold rule's link."""
    options = {"times": "best", "rounds": 3, "guess": True, "delay": 20, "deadline": 90}
    link = harq(0, 20_000, 16, 1.0, 0.01, channel="bpsk", rule="posterior", **options)
    assert link.service < on_bpsk(16, 1.0, 0.01, **options).service
    assert link.latencies[-1] <= 90
    look, wrong = oracle.late_decisions(
        oracle.Link(np.array([-1.0, 1]), 1.0), 16, link.level, link.times, 40_000
    )
    assert agree(link.service, link.stderr, *oracle.average(np.array(link.times)[look]))
    assert 0.004 < wrong.mean() < 0.01 + 4 * math.sqrt(0.01 / wrong.size)


@slow
@settings(max_examples=7)
@given(
    st.sampled_from([-1, 2, 6, 11, 25]),
    st.sampled_from([1e-2, 1e-5, 1e-12]),
    st.sampled_from([{"frame": 12}, {"frame": 30}, {"times": "best"}]),
    st.integers(1, 5),
    st.booleans(),
    st.sampled_from([0, 3]),
)
@example(6, 1e-2, {"frame": 30}, 1, True, 3)
def test_more_of_anything_never_makes_a_link_worse(db, eps, shape, rounds, guess, uses):
    """But for the spacing of the levels, and for what the search among times leaves."""

    def cost(db=db, eps=eps, rounds=rounds, deadline=110):
        options = {"rounds": rounds, "deadline": deadline, "feedback_uses": uses, "delay": 7}
        return service(2**12, 10 ** (db / 10), eps, guess=guess, channel="bpsk", **shape, **options)

    better = cost(db=db + 1.5), cost(eps=3 * eps), cost(rounds=rounds + 1), cost(deadline=135)
    assert max(better) <= cost() * (1.002 if "frame" in shape else 1.003)


@slow
@pytest.mark.parametrize("fading", [partial(Fading, "qpsk", 20), partial(QuasiStatic, "qpsk")])
def test_more_antennas_never_make_a_link_worse(fading):
    cost = partial(service, 2**16, 4.0, 0.02, times=[11, 17, 50], guess=True)
    services = [cost(channel=fading(antennas=count)) for count in (1, 2, 8)]
    assert services == sorted(services, reverse=True)
    assert services[1] < math.inf


def test_meet_deadline_takes_the_times_and_the_delay():
    solve = partial(meet_deadline, 0, 1, 2**16, eps=1e-3, deadline=200, delay=50, channel="bpsk")
    least = solve(None, times=[30, 45, 70, 90])
    assert least.link.latencies == (30, 95, 170)
    assert bounds.fixed_length_achievability(70, least.snr, 1e-3, channel="bpsk") == pytest.approx(
        16, abs=0.05
    )
    chosen = solve(least.snr, times="best", rounds=5).link
    assert (chosen.service < least.link.service, chosen.latencies[-1] <= 200) == (True, True)


def test_a_long_message_is_computed_too():
    found = meet_deadline(0, 1, 2**25600, 1.0, 1e-5, deadline=40000, frame=4000, channel="qpsk")
    assert (found.link.trials, found.link.service) == (0, pytest.approx(28000))


def test_the_command_in_milliseconds(vlsf, tmp_path):
    line = "harq --bits 16 --snr-db 3 --channel qpsk,16qam --symbol-rate 1e5 --delay 350us"
    notes = vlsf(f"{line} --times 14,20,50")[1]
    assert [f"vlsf: {name}," in notes for name in ("QPSK", "16-QAM")] == [True, True]
    out, _ = vlsf(f"{line} --times 0.14,0.2,0.5ms --deadline 2ms --csv a.csv --plot a.svg")
    rows = pd.read_csv("a.csv").set_index("channel")
    link = harq(0, 1, 2**16, 10**0.3, 1e-3, times=[14, 20, 50], delay=35, channel="16qam")
    assert rows.latency_ms["16qam"] == pytest.approx(link.latency / 100)
    assert (rows.times["qpsk"], rows.best.idxmax()) == ("14 20 50", rows.service.idxmin())
    assert "latency_ms" in out
    assert "Time (ms)" in (tmp_path / "a.svg").read_text()
    line = (
        "solve --bits 16 --channel bpsk --snr-db 3 --symbol-rate 1e5 --deadline 1ms --delay 0.2ms"
    )
    found = pd.read_csv(io.StringIO(vlsf(f"{line} --times best --rounds 2 --format csv")[0]))
    assert (found.deadline[0], found.delay[0], found.rounds[0]) == (100, 20, 2)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--times 9,20 --delay 1ms", "needs --symbol-rate"),
        ("--times 9us,2ms --symbol-rate 1e6", "mixes units"),
        ("--times 9,20 --symbol-rate 0", "must be positive"),
        ("--times 9,20 --frame 5", "--frame for equal rounds, or --times"),
        ("--times 20,9", "--times must rise"),
        ("--times 9,20 --delay -2", "--delay is a wait"),
        ("--times 9,20 --deadline 5", "longer than the deadline of 5"),
        ("--times 9,20 --channel bpsk,qpsk", "differ in what a use or the SNR is"),
    ],
)
def test_the_command_names_what_is_wrong(vlsf, flags, said):
    assert said in vlsf(f"harq {flags}", status=2)[1]


def test_the_figure_steps_down_at_each_look():
    link = on_bpsk(256, 1.0, 0.01, times=[30, 40, 70], delay=10)
    (line,) = plot.undelivered(link, symbol_rate=1e4).lines
    assert line.get_xdata() == pytest.approx([0, 3, 5, 9])
    assert list(line.get_ydata()) == [1, *link.undelivered]
    with pytest.raises(ValueError, match="uneven rounds"):
        plot.service([link])
