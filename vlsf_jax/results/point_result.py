"""What a run at one point returns."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..numerics.derivatives import no_derivative
from ..statistics import estimate
from ..statistics.confidence import UNSEEN_EVENTS, binomial_limit
from ..support import checks
from ..support.runtime import is_traced
from .distribution import describe
from .law import HasLaw, chance_beyond, quantile_of_pmf
from .setting import ESTIMATE, HasSetting, Setting


class _StoppingTimes:
    """The field `tau`. JAX would give whatever is computed from it a derivative of 0."""

    def __get__(self, result: Any, owner: Any = None) -> Any:
        if result is None:
            return self
        tau = vars(result)["tau"]
        if not is_traced(result.mean):
            return tau
        message = (
            "tau, pmf and quantile have no derivative: differentiate mean or rate, or read them "
            "from jax.lax.stop_gradient(result)"
        )
        return no_derivative(message, tau, result.mean)

    def __set__(self, result: Any, tau: Any) -> None:
        vars(result)["tau"] = tau


@dataclass(frozen=True, eq=False, repr=False)
class Result(HasSetting, HasLaw):
    """Stopping times and their statistics. A pytree: under `jax.vmap` each field gains an axis.

    Attributes:
        tau: The stopping time of each trajectory, or `max_steps` where it was cut off.
        stopped: False where a trajectory was cut off, or a traced argument was invalid.
        mean: E[τ] by control variates. NaN unless every trajectory stopped.
        stderr: The standard error of `mean`.
        rate: log2(M) / mean, in bits per channel use.
        error: Under the posterior rule, an estimate of the error probability, and otherwise None.
            For an explicit code, `simulate` estimates a bound that is just above it.
        error_stderr: Its standard error.
        channel: The channel's name. The printed result says whether a use is real or complex.
        rule: The rule's name.
    """

    tau: Any
    stopped: Any
    mean: Any
    stderr: Any
    rate: Any
    max_steps: int | None
    error: Any = field(default=None, kw_only=True)
    error_stderr: Any = field(default=None, kw_only=True)
    setting: Setting | None = field(default=None, kw_only=True)

    @property
    def trials(self) -> int:
        """The number of trajectories."""
        return int(self.stopped.shape[-1])

    @property
    def late(self) -> Any:
        """The share of trajectories that had not stopped by `max_steps`."""
        return (~self.stopped).mean(axis=-1)

    @property
    def error_kind(self) -> str | None:
        """It is "estimate", or None where there is no `error`."""
        return None if self.error is None else ESTIMATE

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
        """The least n with P(τ ≤ n) ≥ q, or inf beyond a cut-off or where 1 − q < 3/trials."""
        reach = UNSEEN_EVENTS / self.trials
        if not isinstance(self.tau, jax.core.Tracer):
            late, pmf = np.ravel(np.mean(~np.asarray(self.stopped), axis=-1)), self.pmf
            rows = zip(pmf.reshape(late.size, -1), late, strict=True)
            found = np.array([quantile_of_pmf(row, reach, q, missing) for row, missing in rows])
            return found.reshape(pmf.shape[:-1] + found.shape[1:])[()]
        left, times = chance_beyond(q), jnp.where(self.stopped, self.tau.astype(float), jnp.inf)
        ranks = np.maximum(self.trials - np.floor(left * self.trials).astype(int), 1)
        return jnp.where((left < reach) & (times.max() > 0), jnp.inf, jnp.sort(times)[ranks - 1])

    def __repr__(self) -> str:
        has_arrays = isinstance(self.stopped, np.ndarray | jax.Array)
        if not has_arrays or is_traced(self.stopped, self.mean):
            return self._shown(f"mean={self.mean!r}")
        if self.tau.ndim > 1:
            return self._shown(f"mean={self.mean}, stderr={self.stderr}, {self._details()}")
        missing = self.trials - int(np.count_nonzero(np.asarray(self.stopped)))
        if missing and math.isnan(self.mean):
            return self._shown(
                f"no bound: {missing:,} of {self.trials:,} trajectories did not stop"
            )
        summary = describe(float(self.mean), float(self.stderr), float(self.rate))
        if missing:
            summary += f" up to the deadline of {self.max_steps:,}, {self.late:.3g} late"
        if self.error is not None:
            summary += f", error {float(self.error):.3g} ± {float(self.error_stderr):.2g}"
        return self._shown(f"{summary}, {self._details()}")

    def _details(self) -> str:
        return f"{self.trials:,} trajectories"


Result.tau = _StoppingTimes()  # set here, or the dataclass would take it for a default
_STATIC = "max_steps", "setting"


def _flatten(result: Result) -> tuple[list[Any], tuple[Any, ...]]:
    """It reads `tau` past its guard, so that a whole result can leave a differentiated function."""
    names = [each.name for each in fields(Result) if each.name not in _STATIC]
    leaves = [(jax.tree_util.GetAttrKey(name), vars(result)[name]) for name in names]
    return leaves, tuple(getattr(result, name) for name in _STATIC)


def _unflatten(static: tuple[Any, ...], leaves: Any) -> Result:
    names = [each.name for each in fields(Result) if each.name not in _STATIC]
    return Result(**dict(zip((*names, *_STATIC), (*leaves, *static), strict=True)))


jax.tree_util.register_pytree_with_keys(Result, _flatten, _unflatten)


@dataclass(frozen=True, eq=False, repr=False)
class DecodeResult(Result):
    """A `Result` for a decoder that was run. `errors` is true where it output the wrong message."""

    errors: NDArray[np.bool_]

    @property
    def error_rate(self) -> float:
        """The share of trajectories in which the decoder was wrong."""
        return float(self.errors.mean())

    def error_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The exact two-sided binomial interval (Clopper and Pearson) for the error probability."""
        one_sided = (1 + checks.confidence(confidence)) / 2
        errors = int(self.errors.sum())
        low = 1 - binomial_limit(self.trials - errors, self.trials, one_sided)
        return low, binomial_limit(errors, self.trials, one_sided)

    def _details(self) -> str:
        return f"{self.errors.sum():,} errors in {self.trials:,} trajectories"
