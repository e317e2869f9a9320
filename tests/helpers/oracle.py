"""What the package computes, again in NumPy, SciPy and mpmath. None of its code is used."""

import math
from typing import NamedTuple

import mpmath as mp
import numpy as np
from jax.extend.random import threefry_2x32
from scipy import special, stats


class Estimate(NamedTuple):
    value: float
    stderr: float


def average(values):
    return Estimate(np.mean(values), np.std(values) / math.sqrt(len(values)))


def mp_pdf(x, df, nc):
    x, df, nc = map(mp.mpf, (x, df, nc))
    order = df / 2 - 1
    series = mp.hyp0f1(df / 2, nc * x / 4, maxterms=10**6)
    return mp.exp(-(x + nc) / 2) * (x / 2) ** order * series / (2 * mp.gamma(df / 2))


def distances(seed, batch, steps, snr):
    """v and ν of [step, trajectory], from JAX's own Threefry and the stream's definition."""
    n, j = np.indices((steps, batch), np.uint32)
    key = np.array(divmod(seed, 2**32), np.uint32)
    first, second = np.asarray(threefry_2x32(key, np.stack([j, n])))
    radius = np.sqrt(-2 * np.log((first + 0.5) / 2**32)) * np.where(second % 2, -1, 1)
    angle = second.view(np.int32) * np.pi / 2**32
    y, innovation = radius * np.cos(angle), radius * np.sin(angle)
    x = (np.sqrt(snr) * y + innovation) / np.sqrt(1 + snr)
    y = y * np.sqrt(1 + 1 / snr)
    return np.cumsum((y - x) ** 2, axis=0), np.cumsum(y**2, axis=0)


def scipy_score(v, nu, n, snr, rule="distance"):
    density = n * np.log1p(snr) / 2 - snr * v / 2 + snr * nu / (2 + 2 * snr)
    if rule == "threshold":
        return density
    sent = stats.ncx2.sf((1 + snr) * v, n, nu / (1 + snr))
    return density - np.log(sent) + np.log(stats.ncx2.sf(v, n, nu))


def paper_level(M, eps, rule):
    return math.log((M - 1) / eps * (1 if rule == "threshold" else 1 - eps))


def gaussian_walk(snr, level, rule, trials, seed=0):
    """τ of the sent word, and its mean by Wald's identity."""
    rng, (v, nu, tau) = np.random.default_rng(seed), np.zeros((3, trials))
    going, n = np.arange(trials), 0
    while going.size:
        n += 1
        x, z = rng.standard_normal((2, going.size)) / [[1], [math.sqrt(snr)]]
        v[going] += z**2
        nu[going] += (x + z) ** 2
        tau[going] = n
        going = going[~_passes(v[going], nu[going], n, snr, rule, level)]
    return tau.astype(int), average(
        scipy_score(v, nu, tau, snr, "threshold") / (math.log1p(snr) / 2)
    )


def _passes(v, nu, n, snr, rule, level):
    """Only a word within 15 nats of the level is scored: −ln S₁ exceeds that once in 3e6 steps."""
    near = scipy_score(v, nu, n, snr, "threshold") > level - 15
    near[near] = scipy_score(v[near], nu[near], n, snr, rule) >= level
    return near


def gaussian_codebook(M, snr, eps, rule, trials):
    """The mean length and the error rate of a real codebook."""
    rng, level = np.random.default_rng(0), paper_level(M, eps, rule)
    v, nu, lengths, wrong, n = np.zeros((trials, M)), np.zeros(trials), [], [], 0
    while nu.size:
        n += 1
        book = rng.standard_normal(v.shape)
        y = book[:, 0] + rng.standard_normal(nu.size) / math.sqrt(snr)
        v, nu = v + (book - y[:, None]) ** 2, nu + y**2
        if rule == "posterior":
            stop = special.softmax(-snr * v / 2, axis=1).max(axis=1) >= 1 - eps
        else:
            stop = _passes(v.min(axis=1), nu, n, snr, rule, level)
        lengths += list(
            scipy_score(v[stop, 0], nu[stop], n, snr, "threshold") / (math.log1p(snr) / 2)
        )
        wrong += list(v[stop].argmin(axis=1) > 0)
        v, nu = v[~stop], nu[~stop]
    return average(lengths), average(wrong)


def gaussian_union_bound(M, snr, level, rule, trials):
    """(M−1)·E[e^−i′; v′ ≤ v, τ ≥ τ′] for two posterior words, as in methods/error.md, step 2."""
    rng, weights, n = np.random.default_rng(0), [], 0
    v, nu, sent_stopped = np.zeros((2, trials)), np.zeros(trials), np.zeros(trials, bool)
    while nu.size:
        n += 1
        y = rng.standard_normal(nu.size) * math.sqrt(1 + 1 / snr)
        words = y * snr / (1 + snr) + rng.standard_normal(v.shape) / math.sqrt(1 + snr)
        v, nu = v + (words - y) ** 2, nu + y**2
        stop = _passes(v[1], nu, n, snr, rule, level)
        weight = np.exp(math.log(M - 1) - scipy_score(v[1, stop], nu[stop], n, snr, "threshold"))
        weights += list(weight * ((v[1] <= v[0]) & ~sent_stopped)[stop])
        sent_stopped |= _passes(v[0], nu, n, snr, rule, level)
        v, nu, sent_stopped = v[:, ~stop], nu[~stop], sent_stopped[~stop]
    return average(weights)


def bsc_mean(M, p, eps, rule):
    """E[τ] on the BSC, by carrying the law of the Hamming distance over every value."""
    mass, mean, n = np.ones(1), 0.0, 0
    while mass.sum() > 1e-14:
        n, mean, mass = n + 1, mean + mass.sum(), np.convolve(mass, [1 - p, p])
        flips = np.arange(n + 1)
        if rule == "threshold":
            stop = n * math.log(2 - 2 * p) + flips * math.log(p / (1 - p)) >= math.log(
                (M - 1) / eps
            )
        else:
            with np.errstate(all="ignore"):
                sent, rival = (
                    stats.binom.pmf(flips, n, q) / stats.binom.sf(flips - 1, n, q) for q in (p, 0.5)
                )
                stop = np.expm1(-(M - 1.0) * np.log1p(-rival)) / sent <= eps / (1 - eps)
        mass[stop] = 0
    return mean


def best_schedules(tau, outage, cost):
    """The least mean of forward and feedback uses over any times, and over periodic ones."""
    last = int(np.quantile(tau, 1 - outage, method="higher"))
    alive = 1 - np.cumsum(np.bincount(tau, minlength=last + 1))[: last + 1] / tau.size
    best = np.zeros(last + 1)
    for t in range(1, last + 1):
        best[t] = np.min(best[:t] + (t - np.arange(t) + cost) * alive[:t])
    starts = (np.arange(0, last, period) for period in range(1, last + 1))
    return best[last], min((np.diff(s, append=last) + cost) @ alive[s] for s in starts)


class Link(NamedTuple):
    """A constellation in Gaussian noise, or a complex Gaussian input if `points` is None."""

    points: np.ndarray | None
    snr: float
    prior: np.ndarray | None = None
    block: int = 0  # 0 for no fading
    pilots: int = 0
    metric: str = "nearest"

    def densities(self, rng, trials, words):
        """One step of i for independent words, of which the first is sent: [trial, word]."""
        shape = trials, max(self.block - self.pilots, 1)

        def normal(*shape):
            return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)

        gain = guess = normal(trials, 1) if self.block else np.ones((trials, 1))
        if self.pilots:
            guess = gain + normal(trials, 1) / math.sqrt(self.pilots * self.snr)
        if self.points is None:
            x, amplitude = normal(*shape, words), math.sqrt(self.snr)
        else:
            prior = (
                np.full(len(self.points), 1 / len(self.points))
                if self.prior is None
                else self.prior
            )
            points = self.points / math.sqrt(prior @ np.abs(self.points) ** 2)
            x = rng.choice(points, (*shape, words), p=prior)
            # Real noise of variance 1 is complex noise at half the SNR.
            amplitude = math.sqrt(self.snr / (1 if self.block or np.iscomplexobj(points) else 2))
        y, guess = (
            (amplitude * gain * x[..., 0] + normal(*shape))[..., None],
            amplitude * guess[..., None],
        )
        if self.metric == "mmse":
            share = self.pilots * self.snr / (1 + self.pilots * self.snr)
            y, guess = (part / math.sqrt(1 + self.snr * (1 - share)) for part in (y, share * guess))
        if self.points is None:
            mean = -(np.abs(y) ** 2) / (1 + np.abs(guess) ** 2) - np.log1p(np.abs(guess) ** 2)
        else:
            mean = special.logsumexp(
                -(np.abs(y - guess * points) ** 2), axis=-1, b=prior, keepdims=True
            )
        return (-(np.abs(y - guess * x) ** 2) - mean).sum(axis=1)


class Matrix(NamedTuple):
    law: np.ndarray
    prior: np.ndarray
    block: int = 0

    def densities(self, rng, trials, words):
        x = rng.choice(len(self.law), (trials, words), p=self.prior)
        y = (rng.random((trials, 1)) > np.cumsum(self.law, axis=1)[x[:, 0]]).sum(axis=1)
        with np.errstate(divide="ignore"):
            return np.log(self.law / (self.prior @ self.law))[x, y[:, None]]


def threshold_code(link, M, level, trials):
    """τ in channel uses, and the errors, of M words under the threshold rule. M may be 1."""
    rng, i, tau, wrong, n = np.random.default_rng(0), np.zeros((trials, M)), [], [], 0
    while len(i):
        n, i = n + max(link.block, 1), i + link.densities(rng, len(i), M)
        stop = i.max(axis=1) >= level - 1e-9
        tau += [n] * stop.sum()
        wrong += list((i[stop, 1:] >= i[stop, :1] - 1e-9).any(axis=1))
        i = i[~stop]
    return np.array(tau), np.array(wrong)


def _gaussian_step(rng, trials, words, snr):
    """Each word's i, and the output's energy."""
    x = rng.standard_normal((trials, words), np.float32)
    y = x[:, 0] + rng.standard_normal(trials) / math.sqrt(snr)
    shared = math.log1p(snr) / 2 + snr * y**2 / (2 + 2 * snr)
    return (shared[:, None] - snr * (x - y[:, None]) ** 2 / 2).astype(np.float32), y[:, None] ** 2


def _gaussian_unlisted(sums, n, b, snr):
    nu = sums[:, 0]
    distance = (n * math.log1p(snr) + snr * nu / (1 + snr) - 2 * b) / snr
    return stats.ncx2.sf((1 + snr) * np.maximum(distance, 0), n, nu / (1 + snr))


def _bpsk_step(rng, trials, words, snr):
    """Each word's i, and the three posterior cumulants of i."""
    x = rng.integers(0, 2, (trials, words), np.int8)
    y = math.sqrt(snr) * (2 * x[:, 0] - 1) + rng.standard_normal(trials)
    values = math.log(2) - np.logaddexp(0, 2 * math.sqrt(snr) * np.outer(y, [1, -1]))
    posterior = np.exp(values) / 2
    mean = (posterior * values).sum(axis=1)
    central = [(posterior * (values - mean[:, None]) ** k).sum(axis=1) for k in (2, 3)]
    values = values.astype(np.float32)
    return np.where(x, values[:, 1:], values[:, :1]), np.column_stack([mean, *central])


def _bpsk_unlisted(sums, n, b, snr):
    mean, variance, third = sums.T
    return np.maximum(stats.pearson3.cdf(b, third / variance**1.5, mean, np.sqrt(variance)), 1e-4)


def shortlist_decoder(channel, M, snr, eps, trials, seed=0):
    """τ and the errors of the decoder of methods/posterior.md, on a real codebook of M words."""
    step, unlisted = {
        "gaussian": (_gaussian_step, _gaussian_unlisted),
        "bpsk": (_bpsk_step, _bpsk_unlisted),
    }[channel]
    rng, b, tau, wrong = np.random.default_rng(seed), math.log((M - 1) / 24), [], []
    for _ in range(trials // 250):
        i, listed, sums, n = np.zeros((250, M), np.float32), np.zeros((250, M), bool), 0, 0
        while len(i):
            more, statistics = step(rng, len(i), M, snr)
            n, i, sums = n + 1, i + more, sums + statistics
            listed |= i >= b
            rows, words = np.nonzero(listed)
            weights, leader = np.exp(i[rows, words].astype(float)), np.zeros(len(i))
            np.maximum.at(leader, rows, weights)
            p = unlisted(sums, n, b, snr)
            rest = (M - np.bincount(rows, minlength=len(i))) * p / (1 - math.exp(-b) * (1 - p))
            against = np.bincount(rows, weights, len(i)) - leader + rest
            stop = against <= leader * eps / (1 - eps)
            tau += [n] * stop.sum()
            wrong += list((~listed[:, 0] | (np.exp(i[:, 0].astype(float)) < leader))[stop])
            i, listed, sums = i[~stop], listed[~stop], sums[~stop]
    return np.array(tau), np.array(wrong)


class Run(NamedTuple):
    service: np.ndarray
    latency: np.ndarray
    undetected: np.ndarray
    delivered_at: np.ndarray  # the latency, or inf for a message that is wrong or lost


def run_link(rng, accepts, is_right, times, uses, delay, missed, false_stop):
    """Keep a clock for each message. Its receiver `accepts` and `is_right` as [look, trial]."""
    trials = accepts.shape[1]
    service, clock, latency = np.zeros((3, trials))
    sending, listening = np.ones((2, trials), bool)
    decided, wrong = np.zeros((2, trials), bool)
    for accepted, right, forward in zip(accepts, is_right, np.diff(times, prepend=0), strict=True):
        service, clock = service + sending * (forward + uses), clock + forward
        latency[listening] = clock[listening]
        decides = listening & sending & accepted
        wrong, decided = wrong | (decides & ~right), decided | decides
        listening &= sending & ~decides  # it finds the sender gone one look late
        chance, clock = rng.random(trials), clock + uses + delay
        sending &= np.where(decided, chance < missed, chance >= false_stop)
    return Run(service, latency, wrong, np.where(decided & ~wrong, latency, np.inf))


def late_decisions(link, M, level, times, trials):
    """The posterior rule on a whole codebook, judged only at these times: which, and the errors."""
    rng, i = np.random.default_rng(0), np.zeros((trials, M))
    look, wrong = np.full(trials, -1), np.zeros(trials, bool)
    for index, steps in enumerate(np.diff(times, prepend=0)):
        i += sum(link.densities(rng, trials, M) for _ in range(steps))
        ranked = np.sort(i, axis=1)
        score = math.log(M - 1) + ranked[:, -1] - special.logsumexp(ranked[:, :-1], axis=1)
        decides = (look < 0) & ((score >= level) | (index == len(times) - 1))
        look[decides] = index
        wrong[decides] = (i + 1e-9 * rng.random(i.shape)).argmax(axis=1)[decides] > 0
    return look, wrong


def matrix_survival(law, level, steps):
    """P(τ > n) for a uniform input and up to three values of i, by counting each one's draws."""
    law = np.array(law, float)
    densities = np.log(law[law > 0] / np.broadcast_to(law.mean(axis=0), law.shape)[law > 0])
    _, first, which = np.unique(densities.round(13), return_index=True, return_inverse=True)
    a, b, c = np.resize(densities[first], 3)
    p, q, r = np.bincount(which, law[law > 0] / len(law), 3)
    mass, survival = np.ones((1, 1)), [1.0]
    for n in range(1, steps + 1):
        mass = (
            r * np.pad(mass, (0, 1))
            + p * np.pad(mass, [(1, 0), (0, 1)])
            + q * np.pad(mass, [(0, 1), (1, 0)])
        )
        j, k = np.indices(mass.shape)
        mass[a * j + b * k + c * (n - j - k) >= level - 1e-10] = 0
        survival.append(mass.sum())
    return np.array(survival)


def saturated_bpsk_survival(snr, level, steps):
    """P(τ > n) where noise is so rare that one large sample is the whole tail."""
    first, n = math.ceil(level / math.log(2)), np.arange(steps + 1)
    slack = np.maximum(n, first) * math.log(2) - level
    chance = stats.norm.sf((2 * snr + np.log(np.expm1(slack))) / (2 * math.sqrt(snr)))
    return np.where(n < first, 1, first * chance)


def pilot_survival(snr, block, pilots, metric, level, blocks, floor):
    """P(τ > n blocks) for QPSK with pilots, by a forward recursion that holds i above `floor`.

    Given the estimate, the two axes have independent gains, so a block is two BPSK blocks.
    """
    spacing, size, share = 0.02, 2**16, pilots * snr / (1 + pilots * snr)
    scale = share / (1 + snr * (1 - share)) if metric == "mmse" else 1
    z, errors = np.linspace(-9, 9, 121), np.linspace(-9, 9, 73)
    of_z, of_errors = (stats.norm.pdf(x) / stats.norm.pdf(x).sum() for x in (z, errors))
    nodes, weights = special.roots_legendre(60)
    sizes = 3.3 * (nodes + 1)  # of the estimate, over its root mean square
    weights, transform = weights * sizes * np.exp(-(sizes**2)), 0
    for estimate, weight in zip(
        sizes * math.sqrt(snr / share), weights / weights.sum(), strict=True
    ):
        outputs = (share * estimate + math.sqrt(snr * (1 - share)) * errors)[:, None] + z
        i = math.log(2) - np.logaddexp(0, -2 * scale * estimate * outputs)
        cell, part = np.divmod(i / spacing, 1)
        laws, rows = np.zeros((errors.size, size)), np.arange(errors.size)[:, None]
        np.add.at(laws, (rows, cell.astype(int) % size), of_z * (1 - part))
        np.add.at(laws, (rows, (cell.astype(int) + 1) % size), of_z * part)
        transform += weight * (of_errors @ np.fft.rfft(laws) ** (block - pilots)) ** 2
    ahead = int(2 * block / spacing)
    step = np.roll(np.fft.irfft(transform), -ahead)  # its last cell is ahead − 1
    low, top = int(floor / spacing), level / spacing + 0.5
    mass, survival = (np.arange(low, int(top) + 1) == 0) * 1.0, [1.0]
    for _ in range(blocks):
        moved, below = np.convolve(mass, step), size - ahead
        mass = moved[below : below + mass.size].copy()
        mass[0] += moved[:below].sum()
        mass[-1] *= top % 1
        survival.append(mass.sum())
    return np.array(survival)


def scheduled_mean(pmf, times, cost):
    """The mean over τ of the time of the report and the feedback sent until then."""
    total = 0
    for tau, mass in enumerate(pmf):
        k = next((k for k, time in enumerate(times) if time >= tau), len(times) - 1)
        total += mass * (times[k] + cost * (k + 1))
    return total


class Antennas(NamedTuple):
    """Several antennas and a line of sight, with every received vector simulated."""

    points: np.ndarray | None  # of unit power, or None for a complex Gaussian input
    snr: float
    antennas: int
    k_factor: float
    block: int = 1
    pilots: int = 0

    def gains(self, rng, trials):
        scatter = 1 / (1 + self.k_factor)
        direct = math.sqrt(self.k_factor * scatter)
        return direct + math.sqrt(scatter) * _complex_normal(rng, trials, 1, self.antennas)

    def densities(self, rng, trials, words, gains=None):
        """One block of i for independent words, of which the first is sent: [trial, word]."""
        return self.by_symbol(rng, trials, words, gains).sum(axis=1)

    def by_symbol(self, rng, trials, words, gains=None):
        """The same for each channel use of the block, whose pilots come first."""
        gains = estimate = self.gains(rng, trials) if gains is None else gains
        scatter, amplitude, variance = 1 / (1 + self.k_factor), math.sqrt(self.snr), 1
        if self.pilots:
            noise = _complex_normal(rng, trials, self.pilots, self.antennas)
            seen = (amplitude * gains + noise).mean(axis=1, keepdims=True) / amplitude
            share, direct = (
                scatter / (scatter + 1 / (self.pilots * self.snr)),
                math.sqrt(1 - scatter),
            )
            estimate, variance = (
                direct + share * (seen - direct),
                1 + self.snr * scatter * (1 - share),
            )
        shape = trials, self.block - self.pilots, words
        x = _complex_normal(rng, *shape) if self.points is None else rng.choice(self.points, shape)
        y = amplitude * gains * x[..., :1] + _complex_normal(rng, *shape[:2], self.antennas)

        def metric(x):
            gaps = y[:, :, None] - amplitude * estimate[:, :, None] * x[..., None]
            return -(abs(gaps) ** 2).sum(axis=3) / variance

        if self.points is None:
            power = self.snr * (abs(estimate) ** 2).sum(axis=2) / variance
            along = self.snr * abs((y * estimate.conj()).sum(axis=2)) ** 2 / variance**2
            mean = along / (1 + power) - (abs(y) ** 2).sum(axis=2) / variance - np.log1p(power)
        else:
            mean = special.logsumexp(
                metric(self.points[None, None]), axis=2, b=1 / len(self.points)
            )
        return np.pad(metric(x) - mean[..., None], [(0, 0), (self.pilots, 0), (0, 0)])


def _complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def guessing_protocol(rng, passing, metrics, missed, false_stop):
    """Run a link on each round's [trial, word] of whether a word passes and of its metric.

    Word 0 is sent. Returns the sender's rounds, and whether the message failed or was wrong.
    """
    trials = len(metrics[0])
    sending, decided, wrong = np.ones(trials, bool), np.zeros(trials, bool), np.zeros(trials, bool)
    rounds = np.zeros(trials)
    for v, (passes, metric) in enumerate(zip(passing, metrics, strict=True), 1):
        decides = sending & ~decided & (passes.any(axis=1) | (v == len(metrics)))
        wrong |= decides & (np.argmax(metric + 1e-9 * rng.random(metric.shape), axis=1) > 0)
        decided, rounds = decided | decides, rounds + sending
        sending &= np.where(decided, rng.random(trials) < missed, rng.random(trials) >= false_stop)
    return rounds, wrong | ~decided, wrong
