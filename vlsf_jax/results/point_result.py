"""What a run at one point returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from . import estimate
from .distribution import checked_levels, describe, quantile_of
from .setting import HasSetting, Setting


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Result(HasSetting):
    """Stopping times and their statistics. A pytree: under `jax.vmap` each field gains an axis.

    Attributes:
        tau: The stopping time of each trajectory, or `max_steps` where it was cut off.
        stopped: False where a trajectory was cut off, or a traced argument was invalid.
        mean: E[τ] by control variates. NaN unless every trajectory stopped.
        stderr: The standard error of `mean`.
        rate: log2(M) / mean, in bits per channel use.
        channel: The channel's name. The printed result says whether a use is real or complex.
        rule: The rule's name.
    """

    tau: Any
    stopped: Any
    mean: Any
    stderr: Any
    rate: Any
    max_steps: int | None = field(metadata={"static": True})
    setting: Setting | None = field(default=None, kw_only=True, metadata={"static": True})

    @property
    def trials(self) -> int:
        return int(self.tau.shape[-1])

    @cached_property
    def pmf(self) -> Any:
        """pmf[n] = P(τ = n). It sums to the share of trajectories that stopped."""
        if isinstance(self.tau, jax.core.Tracer):
            if self.max_steps is None:
                raise TypeError(
                    "pmf needs a fixed length inside jax.jit or jax.vmap: pass max_steps, or "
                    "return the whole result and read its pmf outside"
                )
            weights = self.stopped.astype(float) / self.trials
            return jnp.bincount(self.tau, weights, length=self.max_steps + 1)
        tau, stopped = np.asarray(self.tau), np.asarray(self.stopped)
        length = int(tau.max()) + 1
        rows = zip(tau.reshape(-1, self.trials), stopped.reshape(-1, self.trials), strict=True)
        counts = [np.bincount(times[done], minlength=length) for times, done in rows]
        return np.reshape(counts, (*tau.shape[:-1], length)) / self.trials

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """A two-sided confidence interval for E[τ]."""
        return estimate.interval(self.mean, self.stderr, self.trials, confidence)

    def quantile(self, q: ArrayLike) -> Any:
        """The least n with P(τ ≤ n) ≥ q. Infinite where that lies beyond a cut-off."""
        if not isinstance(self.tau, jax.core.Tracer):
            return quantile_of(self.pmf, q)
        ranks = np.maximum(np.ceil(checked_levels(q) * self.trials).astype(int), 1)
        return jnp.sort(jnp.where(self.stopped, self.tau.astype(float), jnp.inf))[ranks - 1]

    def __repr__(self) -> str:
        if not isinstance(self.tau, np.ndarray | jax.Array) or isinstance(
            self.tau, jax.core.Tracer
        ):
            return self._shown(f"tau={self.tau!r}")
        if self.tau.ndim > 1:
            return self._shown(f"mean={self.mean}, stderr={self.stderr}, {self._details()}")
        missing = self.trials - int(np.count_nonzero(np.asarray(self.stopped)))
        if missing:
            return self._shown(
                f"no bound: {missing:,} of {self.trials:,} trajectories did not stop"
            )
        summary = describe(float(self.mean), float(self.stderr), float(self.rate))
        return self._shown(f"{summary}, {self._details()}")

    def _details(self) -> str:
        return f"{self.trials:,} trajectories"


@dataclass(frozen=True, eq=False, repr=False)
class DecodeResult(Result):
    """A `Result` for a real decoder. `errors` is true where it output the wrong message."""

    errors: NDArray[np.bool_]

    @property
    def error_rate(self) -> float:
        return float(self.errors.mean())

    def error_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The exact two-sided binomial interval (Clopper and Pearson) for the error probability."""
        one_sided = (1 + checks.confidence(confidence)) / 2
        errors = int(self.errors.sum())
        return (
            1 - estimate.binomial_limit(self.trials - errors, self.trials, one_sided),
            estimate.binomial_limit(errors, self.trials, one_sided),
        )

    def _details(self) -> str:
        return f"{self.errors.sum():,} errors in {self.trials:,} trajectories"
