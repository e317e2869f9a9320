"""What a user would write without this package: the same bound from other libraries."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special, stats

Floats = NDArray[np.float64]
# ln(λ₂/λ₁) + ln(M−1) from (v, ν, n, snr).
Score = Callable[[Floats, Floats, int, float], Any]


def closed_form(v: Floats, nu: Floats, n: int, snr: float) -> Any:
    """The baseline: `scipy.stats.ncx2.sf` on every running trajectory."""
    information = n * math.log1p(snr) / 2 - snr * v / 2 + snr * nu / (2 + 2 * snr)
    sent = stats.ncx2.sf((1 + snr) * v, n, nu / (1 + snr))
    return information - np.log(sent) + np.log(stats.ncx2.sf(v, n, nu))


def _printed(v: Floats, nu: Floats, n: int, snr: float, tail_over_integrand: Any) -> Any:
    """λ₂/λ₁ as Theorem 2 prints it, given its integral divided by the integrand at v."""
    log_hazard = stats.ncx2.logpdf(v, n, nu) - stats.ncx2.logsf(v, n, nu)
    return -log_hazard - np.log(tail_over_integrand)


def printed_integral(v: Floats, nu: Floats, n: int, snr: float) -> Any:
    """One call of `scipy.integrate.quad` per trajectory, on `scipy.special`'s fast scalar path."""

    def log_integrand(x: float, nu: float) -> float:
        z = math.sqrt(nu * x)
        bessel = max(special.ive(n / 2 - 1, z), 1e-300)
        return (n / 4 - 0.5) * math.log(x) - (1 + snr) * x / 2 + z + math.log(bessel)

    def tail(v: float, nu: float) -> Any:
        at_v, end = log_integrand(v, nu), v + (40 + 20 * math.sqrt(n)) / snr
        return integrate.quad(lambda x: math.exp(log_integrand(x, nu) - at_v), v, end)[0]

    return _printed(v, nu, n, snr, [tail(*pair) for pair in zip(v, nu, strict=True)])


@cache
def tfp_log_density() -> Callable[..., Any]:
    from tensorflow_probability.substrates.jax import distributions

    return jax.jit(lambda x, df, nc: distributions.NoncentralChi2(df, nc).log_prob(x))


def tfp_density(v: Floats, nu: Floats, n: int, snr: float) -> Any:
    """The printed integral on 64 Gauss–Legendre nodes, with TensorFlow Probability's density."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    width = (30 + 15 * math.sqrt(n)) / snr
    x = v[:, None] + np.append(0, width * (nodes + 1) / 2)
    padded = np.resize(np.arange(v.size), -(-v.size // 32) * 32)  # one shape, one compilation
    with jax.enable_x64(True):
        density = np.asarray(tfp_log_density()(nu[padded, None], float(n), x[padded]))[: v.size]
    logs = density + stats.gamma.logpdf(x, n / 2, scale=2 / snr)
    return _printed(v, nu, n, snr, np.exp(logs[:, 1:] - logs[:, :1]) @ weights * width / 2)


def stopping_times(score: Score, batch: int, M: int, snr: float, eps: float) -> NDArray[np.int64]:
    """Theorem 2 in NumPy: one step at a time, dropping the trajectories that have stopped."""
    rng = np.random.default_rng(0)
    level = math.log(M - 1) + math.log((1 - eps) / eps)
    tau, running = np.zeros(batch, np.int64), np.arange(batch)
    v, nu, n = np.zeros(batch), np.zeros(batch), 0
    while running.size:
        n += 1
        x, z = rng.standard_normal((2, running.size))
        z /= math.sqrt(snr)
        v, nu = v + z * z, nu + (x + z) ** 2
        going = score(v, nu, n, snr) < level
        tau[running[~going]] = n
        running, v, nu = running[going], v[going], nu[going]
    return tau


def bpsk_stopping_times(batch: int, M: int, snr: float, eps: float) -> NDArray[np.int64]:
    """The threshold rule on BPSK in float32 NumPy: blocks of 32 steps for all that still run."""
    rng, level, block = np.random.default_rng(0), math.log((M - 1) / eps), 32
    tau, running, total = np.zeros(batch, np.int64), np.arange(batch), np.zeros(batch, np.float32)
    while running.size:
        noise = rng.standard_normal((block, running.size), np.float32)
        losses = np.log1p(np.exp(-2 * snr - 2 * math.sqrt(snr) * noise))
        path = total + np.cumsum(math.log(2) - losses, axis=0)
        passed = path >= level
        going = ~passed.any(axis=0)
        tau[running] += np.where(going, block, passed.argmax(axis=0) + 1)
        running, total = running[going], path[-1, going]
    return tau


def tail_biting_stopping_times(
    batch: int, bits: int, generators: Sequence[int], order: Sequence[int], snr: float, eps: float
) -> NDArray[np.int64]:
    """A tail-biting code on BPSK in NumPy: after each bit, the trellis sums over all words."""
    rng, memory = np.random.default_rng(0), max(generators).bit_length() - 1
    states = 1 << memory
    register = np.arange(2 * states)  # a branch: its input, then the state that it leaves
    outputs = np.bitwise_count(register[:, None] & np.array(generators)) & 1
    tau, running, n = np.zeros(batch, np.int64), np.arange(batch), 0
    llrs = np.zeros((batch, bits * len(generators)))
    while running.size:
        llrs[:, order[n % len(order)]] += 2 * snr + 2 * math.sqrt(snr) * rng.normal(size=len(llrs))
        n += 1
        if n < bits:  # too few bits to tell all messages apart
            continue
        branches = np.exp(-llrs.reshape(len(llrs), bits, -1) @ outputs.T)
        paths = np.tile(np.eye(states), (len(llrs), 1, 1))  # [trajectory, state, start state]
        for section in range(bits):
            leaving = np.tile(paths, (1, 2, 1)) * branches[:, section, :, None]
            paths = leaving[:, 0::2] + leaving[:, 1::2]
        going = np.trace(paths, axis1=1, axis2=2) - 1 > eps / (1 - eps)
        tau[running[~going]] = n
        running, llrs = running[going], llrs[going]
    return tau
