"""`simulate` inside a caller's jit or vmap, where no host thread can run and nothing can raise."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ..channels.parameters import moved_probability
from ..engine import devices
from ..engine.embedded import embedded_record
from ..engine.inputs import Inputs, inputs_for
from ..engine.layout import WalkSpec
from ..engine.tallying import error_columns_of
from ..numerics.derivatives import no_derivative
from ..results.point_result import Result
from ..results.setting import Setting
from ..rules.rule import Rule
from ..rules.true_error import is_unconfirmed, true_error
from ..statistics import estimate
from ..support import checks
from ..support.runtime import is_traced
from .arguments import checked_rule_level, expected_length, key_words
from .finish import result_of, with_late_messages

# Half-widths of the central differences, in ln snr and in the log odds of eps. At a batch of 1e5
# both their noise and their curvature leave well under 1% of a slope.
_SNR_STEP, _EPS_STEP = 0.04, 0.3
_FIRST_ORDER_ONLY = "simulate has first derivatives only, of mean, rate and stderr in snr and eps"


class _Call(NamedTuple):
    """What is fixed when `simulate` is traced."""

    spec: WalkSpec
    batch: int
    max_uses: int | None


class _Outcome(NamedTuple):
    tau: Array
    stopped: Array
    figures: Array  # the mean and its standard error, then the error's two if the rule has them


def _scalar(name: str, value: Any) -> Array:
    if jnp.shape(value) != ():
        raise TypeError(f"{name} must be a scalar, got shape {jnp.shape(value)}: use jax.vmap")
    return jnp.asarray(value).astype(float)


def _traced_size(M: Array, rule: Rule) -> Any:
    if not rule.allows_traced_size:
        raise TypeError(
            f"M is traced, but the {rule.label} needs it static: use static_argnums or a loop, or "
            "the rule 'distance' or 'threshold'"
        )
    # A power of two that is computed in floats can be a hair off.
    return jnp.round(no_derivative(_FIRST_ORDER_ONLY, _scalar("M", M)))


def _inputs(call: _Call, M: Any, snr: Any, eps: Any, leeway: float) -> tuple[Inputs, Any, Any]:
    """Inputs with no key yet, their level, and whether they are within `leeway` of valid."""
    channel, rule = call.spec.words.channel, call.spec.rule
    # Outside jit, `stop_gradient` leaves a concrete array.
    snr, eps = (x if x is None or is_traced(x) else float(x) for x in (snr, eps))
    level, (least, most) = rule.level(M, eps), rule.accounting.eps_limits
    valid = (eps > 0) & (eps >= least / leeway) & (eps <= min(most * leeway, 1))
    if is_traced(M):
        valid &= (M >= 1) & jnp.isfinite(M)
    if is_traced(snr):
        low, high = channel.parameter.limits
        with jax.default_matmul_precision("highest"):  # a GPU would round C to 10 bits
            constants = channel.constants(snr, jnp)
        valid &= (snr >= low / leeway) & (snr <= high * leeway) & (constants.information > 0)
    else:
        expected_length(channel, snr, 0.0 if is_traced(level) else checked_rule_level(rule, level))
        rule.accounting.check(channel, snr)
        constants = channel.constants(snr, np)
    inputs = inputs_for(0, call.spec.words, constants, level, M, call.max_uses)
    valid &= level * channel.uses_per_step <= leeway * checks.MAX_LENGTH * inputs.information
    return inputs, level, valid


def _outcome(call: _Call, key: Array, M: Any, snr: Any, eps: Any, leeway: float = 1) -> _Outcome:
    inputs, level, valid = _inputs(call, M, snr, eps, leeway)
    size = jnp.where(valid & (level > 0) & (inputs.max_steps > 0), call.batch, 0).astype("i4")
    inputs = inputs._replace(params=inputs.params._replace(key=(key[0], key[1])), size=size)
    record = embedded_record(devices.traced_layout(call.spec, call.batch), call.batch, inputs)
    stopped = valid & ((record.n > 0) | (level <= 0))
    estimator, rule = call.spec.estimator, call.spec.rule
    figures: Any = estimator.of_sample(inputs.params.channel, record.position, jnp)
    if estimator.other_sums:
        table = jax.tree.map(lambda x: x[None], record)
        columns = {k: x[0] for k, x in error_columns_of(call.spec, inputs, table, jnp).items()}
        moments = estimate.sample_moments(columns, estimator.other_sums)
        error: Any = true_error(moments, call.batch, estimator.channel, rule, M, level, jnp)
        if rule.accounting.must_confirm(estimator.channel, M):
            figures = tuple(jnp.where(is_unconfirmed(error, eps), jnp.nan, x) for x in figures)
        figures += error
    uses = record.n.astype("i4") * estimator.channel.uses_per_step
    tau = jnp.where(stopped | ~jnp.asarray(valid), uses, call.max_uses or 0)
    figures = with_late_messages(call.spec, figures, tau, stopped, call.max_uses, jnp)
    return _Outcome(tau, stopped, jnp.where(valid, figures, jnp.nan))


def _with_slopes(call: _Call, key: Array, figures: Array, **arguments: Any) -> Array:
    """The figures, differentiable by central differences on the same trajectories.

    Stopping times are whole numbers, so JAX's own derivative of their mean would be 0.
    """
    parameter = call.spec.words.channel.parameter
    scales = {"snr": (parameter.moved, _SNR_STEP), "eps": (moved_probability, _EPS_STEP)}
    traced = {name: value for name, value in arguments.items() if is_traced(value)}
    fixed = {name: value for name, value in arguments.items() if name not in traced}

    def slope(name: str, key: Array, values: dict[str, Array]) -> Array:
        moved, step = scales[name]

        def at(shift: Array) -> Array:
            shifted = {**fixed, **values, name: moved(values[name], shift)}
            return _outcome(call, key, **shifted, leeway=2).figures

        below, above = jax.vmap(at)(jnp.array([-step, step]))
        _, stretch = jax.jvp(partial(moved, values[name]), (jnp.zeros(()),), (jnp.ones(()),))
        return jnp.asarray((above - below) / (2 * step * stretch))

    @jax.custom_jvp
    def attached(figures: Array, key: Array, values: dict[str, Array]) -> Array:
        return figures

    def jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
        (figures, key, values), (_, _, changes) = primals, tangents
        values = no_derivative(_FIRST_ORDER_ONLY, values)
        slopes = (
            jnp.where(jnp.isnan(figures), jnp.nan, slope(name, key, values)) * change
            for name, change in changes.items()
            if not isinstance(change, SymbolicZero)
        )
        return figures, sum(slopes, jnp.zeros_like(figures))

    attached.defjvp(jvp, symbolic_zeros=True)
    return attached(figures, key, traced)


def simulate_traced(
    key: Any,
    batch: int,
    M: Any,
    snr: Any,
    eps: Any,
    spec: WalkSpec,
    max_steps: int | None,
    setting: Setting,
) -> Result:
    channel, call, key = spec.words.channel, _Call(spec, batch, max_steps), key_words(key)
    low, high = channel.parameter.limits
    snr = _scalar("snr", snr) if is_traced(snr) and low < high else channel.parameter.check(snr)
    eps = (
        _scalar("eps", eps) if is_traced(eps) else checks.eps(eps, *spec.rule.accounting.eps_limits)
    )
    M = _traced_size(M, spec.rule) if is_traced(M) else M
    values = (lax.stop_gradient(x) if is_traced(x) else x for x in (snr, eps))
    found = _outcome(call, key, M, *values)
    figures = _with_slopes(call, key, found.figures, M=M, snr=snr, eps=eps)
    return result_of(figures, found.tau, found.stopped, M, max_steps, setting, jnp)
