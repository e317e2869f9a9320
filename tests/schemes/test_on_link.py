"""A measured scheme on a noisy link, under an ideal CRC, and with pilots."""

import numpy as np
import pytest
from helpers import agree, oracle
from helpers.schemes import Repetition, Uncoded
from scipy import special, stats

from vlsf_jax import Harq, NoSetting, measure
from vlsf_jax.channels import Fading, Rayleigh
from vlsf_jax.schemes import ARQ, Chase, IdealCrc

TIMES = [2, 3, 7, 16]


@pytest.fixture(scope="module")
def run():
    return measure(0, 200_000, Repetition(TIMES, 3.0), 0.5)


def test_the_length_has_its_law(run):
    first = stats.norm(2, 2)  # the sum of two LLRs
    assert agree(run.undelivered[0], 200_000**-0.5 / 2, first.cdf(3), 0)
    assert agree(run.pmf[2], 200_000**-0.5 / 2, first.sf(3) + first.cdf(-3), 0)
    assert (run.undelivered[-1], run.pmf @ np.arange(17)) == pytest.approx((run.error, run.mean))
    assert run.quantile([0.3, 0.5, 0.99, 1 - 1e-9]).tolist() == [2, 3, 16, np.inf]
    assert (run.error_kind, run.interval(0.9)) == ("estimate", run.interval("mean", 0.9))
    several = measure(0, 100, Repetition(TIMES, 3.0), [0.5, 9.0, 1.0])
    assert (several.undelivered.shape, several.pmf.shape) == ((3, 4), (3, 17))
    assert several.quantile(0.5)[1] == 2


def test_free_feedback_changes_nothing(run):
    link = run.on_link()
    assert isinstance(link, Harq)
    assert (link.service, link.latency, link.stderr) == pytest.approx(
        (run.mean, run.mean, run.stderr)
    )
    assert (link.error, link.undetected) == pytest.approx((run.error, run.undetected))
    assert link.interval("throughput", 0.9) == run.interval("throughput", 0.9)


@pytest.mark.parametrize("deadline", [None, 30])
def test_against_the_protocol_itself(run, deadline):
    rng, flips, times = np.random.default_rng(1), (0.3, 0.02), TIMES[: 3 if deadline else 4]
    link = run.on_link(feedback_uses=2, feedback_errors=flips, delay=5, deadline=deadline)
    sums = np.cumsum(rng.normal(1, 2**0.5, (16, 400_000)), axis=0)[np.subtract(times, 1)]
    real = oracle.run_link(rng, abs(sums) > 3, sums > 0, times, 2, 5, *flips)
    lost = real.delivered_at == np.inf
    counted = {"service": real.service, "latency": real.latency, "error": lost}
    for name, values in (counted | {"undetected": real.undetected}).items():
        low, high = link.interval(name, 0.6827)
        assert low < getattr(link, name) < high
        assert agree(getattr(link, name), (high - low) / 2, *oracle.average(values)), name
    for share, time in zip(link.undelivered, link.latencies, strict=True):
        assert agree(share, 200_000**-0.5 / 2, *oracle.average(real.delivered_at > time))
    assert link.throughput == pytest.approx((1 - lost.mean()) / real.service.mean(), rel=0.01)


def test_our_model_of_the_feedback_has_a_detector_to_choose(run):
    """Four uses at this SNR have the amplitude √2."""
    fixed = run.on_link(feedback_uses=4, detector=-1)
    flips = stats.norm.sf([2**0.5 - 1, 2**0.5 + 1])
    assert fixed.error == pytest.approx(run.on_link(feedback_uses=4, feedback_errors=flips).error)
    chosen, usual = (run.on_link(feedback_uses=4, eps=eps) for eps in (fixed.error, None))
    assert chosen.detector == pytest.approx(-1, abs=0.03)
    assert usual.error == pytest.approx(2 * run.interval("error")[1], rel=0.03)
    with pytest.raises(NoSetting, match=r"above eps = 0\.001"):
        run.on_link(feedback_uses=4, eps=1e-3)


@pytest.mark.parametrize("flips", [(0, 0), (0.2, 0.05)])
def test_arq_under_an_ideal_crc(flips):
    """A round is good with the chance p. The chain has the states undecided, decided and ended."""
    p, (missed, false_stop) = 0.9**4, flips
    found = measure(0, 200_000, ARQ(IdealCrc(Uncoded(4)), 3), 0.1, "bsc")
    assert (found.undetected, "free ideal CRC" in repr(found)) == (0, True)
    chain = np.array([[(1 - p) * (1 - false_stop), p * missed], [0, missed]])
    visits = sum(np.linalg.matrix_power(chain, k) for k in range(3))[0]
    link = found.on_link(feedback_uses=1, feedback_errors=flips)
    assert agree(link.service, link.stderr, 5 * visits.sum(), 0)
    assert agree(link.error, link.error_stderr, 1 - p * visits[0], 0)


def test_an_ideal_crc_goes_inside_or_outside_and_hides_the_message():
    inner, outer = Chase(IdealCrc(Uncoded(4)), 3), IdealCrc(Chase(Uncoded(4, np.inf), 3))
    inside, outside = (measure(0, 2000, scheme, 1.0) for scheme in (inner, outer))
    assert (inside.mean, inside.error) == (outside.mean, outside.error)

    class Peeking(Uncoded):
        def encode(self, messages):
            self.sent = messages
            return messages

        def decode(self, llr):
            return np.resize(self.sent, llr.shape), llr[:, 0] < np.inf

    with pytest.raises(ValueError, match="remembers the messages"):
        measure(0, 100, IdealCrc(Peeking(4)), 1.0)
    with pytest.raises(TypeError, match="only measure knows"):
        outer.decode(np.ones((1, 4)))


@pytest.mark.parametrize("channel", [Rayleigh("qpsk", 3, 1), Fading("bpsk", 3, 1, 2, 3.0)], ids=str)
def test_llrs_with_pilots_are_calibrated(channel):
    """Among the bits whose LLR is near L, a share 1/(1 + e^L) are ones."""
    modem, rng = channel.modem(), np.random.default_rng(0)
    bits = rng.integers(0, 2, (400_000, modem.bits_per_use), np.uint8)
    fades = modem.fades(0.7, rng, len(bits), 1)
    llr, ones = modem.llrs(bits, fades.snr, rng, fades)[:, -1], bits[:, -1]
    for size in np.split(np.argsort(llr), 10):
        chance = special.expit(-llr[size])
        assert agree(
            ones[size].mean(), np.mean(chance * (1 - chance) / size.size) ** 0.5, chance.mean(), 0
        )


@pytest.mark.parametrize(("name", "side"), [("qpsk", 2), ("16qam", 4)])
def test_a_block_with_pilots_errs_as_its_received_symbols_do(name, side):
    """Its symbols share the error of the estimate, which makes whole blocks right more often."""
    axis, rng, snr = np.arange(1 - side, side, 2), np.random.default_rng(0), 1.5 * side**2
    points = (axis[:, None] + 1j * axis).ravel() / np.sqrt(2 * np.mean(axis**2))
    noise = rng.normal(size=(5, 200_000, 2)) @ [1, 1j] / 2**0.5
    gain, sent = snr**0.5 * noise[0], rng.choice(points, (3, 200_000))
    estimate = (gain + noise[1]) * snr / (1 + snr)
    nearest = abs((gain * sent + noise[2:])[..., None] - estimate[:, None] * points).argmin(axis=2)
    found = measure(0, 200_000, Uncoded(3 * side), snr, Rayleigh(name, 4, 1))
    error, stderr = oracle.average((points[nearest] != sent).any(axis=0))
    assert agree(found.error, stderr, error, stderr)
    assert measure(
        0, 9, Repetition([side, 3 * side, 4 * side]), snr, Rayleigh(name, 4, 1)
    ).times == (2, 4, 6)
