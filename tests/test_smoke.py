"""Every public function once, on small inputs. .ci/run repeats this on other versions of JAX."""

import inspect
import math

import numpy as np
import pytest
from helpers import DATA
from helpers.schemes import Uncoded
from matplotlib.figure import Figure

import vlsf_jax as v

pytestmark = pytest.mark.smoke

POINT = 0, 4000, 16, 1.0, 0.01  # references.py has its real codebook: 19.8 uses, error 0.0064
# Judged after each use at the paper's level, a link takes as long as `simulate`.
LINK = {"frame": 1, "feedback_uses": 0, "rounds": 100, "level": math.log(15 * 0.99 / 0.01)}


def axes():
    return Figure().add_subplot()


def labelled_axes():
    ax = axes()
    ax.plot([1, 2], label="Mine")
    return ax


def within_a_deadline():
    return v.meet_deadline(0, 1, 2**64, 1.0, 1e-5, deadline=275, frame=25, channel="bpsk")


def link():
    return v.harq(0, 20_000, 16, 1.0, None, **LINK)


def first_height(ax):
    return ax.lines[0].get_ydata()[0]


def saved_and_loaded(path):
    v.save(v.load(DATA / "run_v1.json"), path / "a.json")
    return v.load(path / "a.json").mean[0]


# Each call, which may use a folder, and roughly what it must give.
CALLS = {
    "simulate": (lambda _: v.simulate(*POINT).mean, 19.9),
    "curve": (lambda _: v.curve(0, 4000, 4, 1.0, 0.01).mean, 19.9),
    "decode": (lambda _: v.decode(*POINT).mean, 19.8),
    "simulate_nearest": (lambda _: v.simulate_nearest(0, 1000, *POINT[2:]).mean, 19.8),
    "error_bound": (lambda _: v.error_bound(0, 50_000, *POINT[2:]).value, 0.0064),
    # An error of 0.64 eps leaves 0.45 nats to spend, or 1.3 uses.
    "calibrate": (lambda _: v.calibrate(0, 100_000, *POINT[2:]).mean, 18.6),
    "tail": (lambda _: v.tail(*POINT, down_to=1e-3).survival.sum(), 19.9),
    "max_bits": (lambda _: v.max_bits(0, 4000, 20.5, 1.0, 0.01), 4),
    "required_snr": (lambda _: v.required_snr(0, 4000, 16, 19.9, 0.01), 1),
    "plan_feedback": (lambda _: v.plan_feedback(*POINT).mean, 20.2),
    "harq": (lambda _: link().service, 19.9),
    "meet_deadline": (lambda _: within_a_deadline().share, 174.8 / 275),  # as in last_guess.csv
    "air_time": (
        lambda _: first_height(v.plot.air_time([within_a_deadline()], ax=axes())),
        174.8 / 275,
    ),
    "measure": (lambda _: v.measure(0, 200_000, Uncoded(1), 1.0).error, 0.1587),
    "scheme": (
        lambda _: first_height(v.plot.scheme(v.measure(0, 1e5, Uncoded(1), 1), ax=axes())),
        0.8413,
    ),
    "random_coding_length": (
        lambda _: v.bounds.random_coding_length(range(25, 276, 25), 2**64, 1, 1e-5, channel="bpsk"),
        174.8,
    ),
    "outage_capacity": (lambda _: v.bounds.outage_capacity(3.0, 0.1), 1),
    "schedule": (lambda _: v.schedule([0, 0.5, 0.5], feedback_cost=1).mean, 3),
    "exact": (lambda _: v.exact(256, 1.0, 1e-3).mean, 37.44),
    "bsc": (lambda _: v.bsc(256, 0.11, 1e-3).mean, 34.86),
    "bec": (lambda _: v.bec(256, 0.5, 1e-3).mean, 36),
    "log_lambda": (lambda _: v.log_lambda(0, 0, 0, 4, 1.0), math.log(0.75)),
    "save": (saved_and_loaded, 34.7),
    "load": (saved_and_loaded, 34.7),
    "capacity": (lambda _: v.bounds.capacity(3.0), 1),
    "dispersion": (lambda _: v.bounds.dispersion(0.5, channel="bec"), 0.25),
    "feedback_converse": (lambda _: v.bounds.feedback_converse(10, 3.0, 0.5), 22),
    "normal_approximation": (lambda _: v.bounds.normal_approximation(200, 1.0, 1e-3), 65.2),
    "fixed_length_converse": (lambda _: v.bounds.fixed_length_converse(200, 1.0, 1e-3), 70.1),
    "fixed_length_achievability": (
        lambda _: v.bounds.fixed_length_achievability(100, 1, 1e-3),
        27.7,
    ),
    "logpdf": (lambda _: v.ncx2.logpdf(3.0, 2, 0.0), -1.5 - math.log(2)),
    "logcdf": (lambda _: v.ncx2.logcdf(3.0, 2, 0.0), math.log1p(-math.exp(-1.5))),
    "logsf": (lambda _: v.ncx2.logsf(3.0, 2, 0.0), -1.5),
    "legend": (lambda _: len(v.plot.legend(labelled_axes()).get_legend().get_texts()), 1),
    "rate": (
        lambda _: first_height(v.plot.rate(v.load(DATA / "run_v1.json"), ax=axes())),
        8 / 34.7,
    ),
    "distribution": (lambda _: v.plot.distribution([0, 1], ax=axes()).lines[0].get_xdata()[0], 1),
    "undelivered": (lambda _: v.plot.undelivered(link(), ax=axes()).lines[0].get_ydata()[0], 1),
    "service": (lambda _: first_height(v.plot.service([link()], ax=axes())), 19.9),
}
PUBLIC = [
    name
    for module in (v, v.bounds, v.ncx2, v.plot)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_runs(name, tmp_path):
    call, expected = CALLS[name]
    assert np.asarray(call(tmp_path)) == pytest.approx(expected, rel=0.025)
