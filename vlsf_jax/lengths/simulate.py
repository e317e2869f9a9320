"""The stopping time at one point."""

from typing import Any

from ..results.point_result import Result
from ..results.setting import Setting
from ..sampling.arguments import Messages, checked_coding, checked_point, key_words
from ..sampling.confirmation import confirm_error
from ..sampling.methods import checked_method, walk_spec
from ..sampling.sample import sample
from ..sampling.traced import simulate_traced
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from ..support.runtime import is_traced, library_settings


@with_shared_arguments
@library_settings()
def simulate(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: Any,
    eps: Any,
    *,
    channel: Any = "gaussian",
    rule: Any = None,
    method: str = "screened",
    max_steps: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Sample the stopping time τ of a random code or an explicit one, in channel uses.

    By default τ = inf{n ≥ 0 : λ(‖Zⁿ‖², ‖Yⁿ‖²) ≤ ε} on the real Gaussian channel. By Theorem 2 of
    Papoutsidakis, Piechocki and Doufexi (arXiv:2403.14360), an (E[τ], M, ε) variable-length
    stop-feedback code then exists. Trajectory j depends on (key, j) alone.

    Args:
        batch: The number of trajectories. Static under `jax.jit`.
        rule: "distance" for the paper's, or "threshold" to stop when the information density
            reaches ln((M−1)/ε), as in Polyanskiy, Poor and Verdú (2011, Theorem 3). The default
            is the paper's where it is defined, and "threshold" elsewhere. "posterior" stops
            when one message is likely enough. It is the shortest, and also gives the true error.
            Where that is not proven, a `ValueError` says if the sample cannot confirm it.
        method: "screened" runs the quadrature only where an estimate cannot decide, and "direct"
            at every step. The stopping times are the same. "leap" draws many steps at once while
            a stop is far away, which is far faster on long walks. It runs on the Gaussian channels
            under the distance and threshold rules, and has its own trajectories.
        max_steps: Cut trajectories off at this many channel uses.
            If any is cut off, the mean is NaN. `QuasiStatic` needs it, and its mean is instead that
            of the channel uses until the stop or this deadline.

    Returns:
        A `Result`, with each trajectory's `tau`, and the `mean`, its `stderr` and the `rate`.

    Examples:
        >>> r = simulate(0, 100_000, 2**100, 1.0, 1e-3)
        >>> print(f"{r.mean:.1f} channel uses, {r.rate:.3f} bits per use")
        218.6 channel uses, 0.457 bits per use
        >>> r = simulate(0, 100_000, 2**30, 1.0, 1e-3, channel="bpsk")
        >>> print(f"{r.mean:.1f} channel uses, {r.rule} rule")
        83.1 channel uses, threshold rule
    """
    if max_steps is not None:
        max_steps = checks.integer("max_steps", max_steps, 0, 2**31 - 1, ": leave it out")
    has_deadline = max_steps is not None
    if is_traced(key_words(key), M, snr, eps):
        # Where M may be traced, any size gives the same words and the same setting.
        size, channel, rule = checked_coding(2 if is_traced(M) else M, channel, rule, has_deadline)
        spec = walk_spec(channel, rule, size, checked_method(method, channel, rule, "direct"))
        M, setting = M if is_traced(M) else size, Setting.of(channel, rule, size)
        return simulate_traced(key, checks.batch(batch), M, snr, eps, spec, max_steps, setting)
    point = checked_point(key, batch, M, snr, eps, channel, rule, has_deadline)
    method = checked_method(method, point.channel, point.rule, "direct")
    spec = walk_spec(point.channel, point.rule, point.M, method, (point.snr, point.level))
    with meter("Simulating", progress):
        result, _ = sample(point, spec, max_steps)
        confirm_error(point, result)
    return result
