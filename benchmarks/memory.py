"""Peak resident memory of whole processes, beside that of a tiny run. Linux and macOS.

Give patterns, such as `Linear`, to run only the cases that match.
"""

import os
import re
import subprocess
import sys

from measure import cpu_name, versions

from vlsf_jax.support.text import as_text

CURVE = "-m", "vlsf_jax", "curve", "--bits", "8,16,32", "--trials"
HARQ = "harq(0, {}, 2**30, 1, 1e-3, frame=40, feedback_uses=4, rounds=10)"
ROUNDS = (
    "harq(0, 1e4, 2**30, 1, 1e-3, frame=1, feedback_uses=0, rounds=1024, channel={!r}, rule={!r})"
)
DEADLINE = (
    "meet_deadline(0, 1, 2**256, None, 1e-5, deadline=400, frame=40, channel=vlsf_jax.channels.{})"
)
CODE = "simulate(0, {}, vlsf_jax.codes.{}, 1, 1e-3)"
WIDEST = "Linear(np.random.default_rng(0).integers(0, 2, (20, 2**16)))"
LONGEST = "TailBiting(256, [0o10533, 0o17661, *range(0o12345, 0o12345 + 60, 2)])"
LARGEST = "OrderedStatistics(np.random.default_rng(0).integers(0, 2, (128, 1024)), 1e7)"
MEASURE = "measure(0, {}, vlsf_jax.schemes.Chase(Parity(), 4), 4.0)"
NR = "measure(0, {}, vlsf_jax.schemes.Nr({}, {}), 0.5, channel='qpsk')"
SCHEDULE = "schedule(np.full({0}, 1 / {0}), feedback_cost=1, max_feedbacks=16)"


PARITY = """
class Parity(vlsf_jax.Scheme):
    bits, lengths = 8, [9]
    def encode(self, m): return np.column_stack([m, m.sum(axis=1) % 2])
    def decode(self, llr): return llr[:, :8] < 0, (llr < 0).sum(axis=1) % 2 == 0
"""


def library(call: str, definitions: str = "") -> tuple[str, ...]:
    return "-c", f"import numpy as np, vlsf_jax{definitions}\nvlsf_jax.{call}"


CASES = {
    "simulate, 8 bits, 1e3 (the baseline)": library("simulate(0, 1e3, 256, 1, 1e-3)"),
    "simulate, 8 bits, 1e7": library("simulate(0, 1e7, 256, 1, 1e-3)"),
    "simulate, 16-QAM, 8 bits, 1e3": library("simulate(0, 1e3, 256, 10, 1e-3, channel='16qam')"),
    "simulate, 16-QAM, 8 bits, 1e7": library("simulate(0, 1e7, 256, 10, 1e-3, channel='16qam')"),
    "simulate, posterior, 8 bits, 1e3": library("simulate(0, 1e3, 256, 1, 1e-3, rule='posterior')"),
    "simulate, posterior, 8 bits, 1e6": library("simulate(0, 1e6, 256, 1, 1e-3, rule='posterior')"),
    "harq, 2e5": library(HARQ.format("2e5")),
    "harq, 2e6": library(HARQ.format("2e6")),
    "harq, 1,024 rounds, threshold": library(ROUNDS.format("bpsk", "threshold")),
    "harq, 1,024 rounds, distance": library(ROUNDS.format("gaussian", "distance")),
    "harq, 1,024 rounds, posterior": library(ROUNDS.format("bpsk", "posterior")),
    "meet_deadline, pilots": library(DEADLINE.format("Fading('qpsk', 40, 4, 4, 10)")),
    "meet_deadline, quasi-static": library(DEADLINE.format("QuasiStatic('qpsk', 2)")),
    "vlsf curve, 3 points, 1e5": (*CURVE, "1e5"),
    "vlsf curve, 3 points, 1e7": (*CURVE, "1e7"),
    "decode, 16 bits, 1e3": library("decode(0, 1e3, 2**16, 1, 1e-3)"),
    "simulate, Linear, 8 bits, 1e3": library(CODE.format("1e3", "Linear.design(8)")),
    "simulate, Linear, 8 bits, 1e6": library(CODE.format("1e6", "Linear.design(8)")),
    "simulate, memory 6, 1e3": library(CODE.format("1e3", "TailBiting.design(30, 6)")),
    "simulate, memory 6, 1e5": library(CODE.format("1e5", "TailBiting.design(30, 6)")),
    "simulate, Linear at its limits": library(CODE.format(256, WIDEST)),
    "simulate, TailBiting at its limits": library(CODE.format(2, LONGEST)),
    "receive, Linear at its limits": library(f"codes.{WIDEST}.receive(np.ones((99, 60)), 1e-3)"),
    "receive, TailBiting at its limits": library(f"codes.{LONGEST}.receive(np.ones(9), 1e-3)"),
    "simulate, ordered, 64 bits": library(CODE.format(100, "OrderedStatistics.random(64)")),
    "simulate, ordered at its limits": library(
        f"simulate(0, 64, vlsf_jax.codes.{LARGEST}, 1.5, 1e-3)"
    ),
    "receive, ordered at its limits": library(
        f"codes.{LARGEST}.receive(np.ones((8, 1024)), 1e-3, [1024])"
    ),
    "measure, 1e4": library(MEASURE.format("1e4"), PARITY),
    "measure, 1e7": library(MEASURE.format("1e7"), PARITY),
    "measure, NR, 128 bits": library(NR.format("1e4", 128, [216] * 4)),
    "measure, NR, 8,424 bits": library(NR.format(200, 8424, [10_000] * 4)),
    "schedule, support 2e4": library(SCHEDULE.format(20_000)),
    "schedule, support 2e5": library(SCHEDULE.format(200_000)),
}


def peak_megabytes(arguments: tuple[str, ...]) -> float:
    # Through a small parent, because on Linux a child's peak starts from its parent's size.
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", watcher, sys.executable, *arguments]
    peak = subprocess.check_output(
        command, env={**os.environ, "JAX_PLATFORMS": "cpu", "VLSF_CACHE": "off"}
    )
    return int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    print(f"{cpu_name()}; {versions()}")
    wanted = "|".join([*sys.argv[1:], "baseline"]) if sys.argv[1:] else ""
    peaks = {name: peak_megabytes(case) for name, case in CASES.items() if re.search(wanted, name)}
    baseline = next(iter(peaks.values()))
    rows = [
        {"work": name, "MB": peak, "/ baseline": peak / baseline} for name, peak in peaks.items()
    ]
    print(as_text(rows, {"MB": ".0f", "/ baseline": ".2f"}))


if __name__ == "__main__":
    main()
