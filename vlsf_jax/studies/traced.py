"""`simulate` inside a caller's jit or vmap, where no host thread can run and nothing can raise."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import checks
from ..channels.model import Position
from ..engine import devices, walk
from ..engine.job import Job, Levels, host_job, in_precision, step_limit
from ..numerics.tracing import is_traced
from ..results import estimate
from ..results.point_result import Result
from ..results.setting import Setting
from ..rules.levels import log_rivals
from ..words.sent import Link
from .arguments import checked_level, expected_length, key_words


def _scalar(name: str, value: Any) -> Array:
    if jnp.shape(value) != ():
        raise TypeError(f"{name} must be a scalar, got shape {jnp.shape(value)}: use jax.vmap")
    return jnp.asarray(value).astype(float)


def _job(task: walk.Task, M: int, snr: Any, eps: Any, max_uses: int | None) -> tuple[Job, Any, Any]:
    """A job without its key, its level, and whether the arguments are valid."""
    channel, rule = task.words.channel, task.rule
    low, high = channel.parameter.limits
    snr = _scalar("snr", snr) if is_traced(snr) and low < high else channel.parameter.check(snr)
    eps = _scalar("eps", eps) if is_traced(eps) else checks.eps(eps)
    if not is_traced(snr, eps):
        level = checked_level(channel, rule, M, snr, eps)
        return host_job(0, channel, snr, [level], M, max_uses), level, True

    valid = (eps > 0) & (eps >= checks.MIN_EPS) & (eps <= 1)
    if is_traced(snr):
        with jax.default_matmul_precision("highest"):  # a GPU would round C to 10 bits
            constants = channel.constants(snr, jnp)
        valid &= (snr >= low) & (snr <= high) & (constants.information > 0)
    else:
        expected_length(channel, snr, 0.0)
        constants = in_precision(channel.constants(snr, np))
    level = rule.level(M, eps)
    valid &= level * channel.uses_per_step <= checks.MAX_LENGTH * constants.information
    none: Any = np.int32(0)
    link = Link((none, none), constants, *in_precision((log_rivals(M), log_rivals(M - 1))))
    levels = Levels(jnp.zeros(2), jnp.array([level, jnp.inf], float))
    return Job(link, levels, in_precision(step_limit(channel, max_uses)), none, none), level, valid


@partial(jax.jit, static_argnums=(0, 1))
def _passages(plan: walk.Plan, batch: int, job: Job, wanted: Array) -> walk.Record:
    def chunk(first: Array) -> walk.Record:
        count = jnp.where(wanted, jnp.minimum(batch - first, plan.rows), 0)
        return walk.complete(plan, job._replace(first=first, size=count))

    record = lax.map(chunk, jnp.arange(0, batch, plan.rows, dtype="i4"))
    return jax.tree.map(lambda table: table.ravel()[:batch], record)  # type: ignore[no-any-return]


def simulate_traced(
    key: Any, batch: int, M: int, snr: Any, eps: Any, task: walk.Task, max_steps: int | None
) -> Result:
    channel = task.words.channel
    job, level, valid = _job(task, M, snr, eps, max_steps)
    high, low = key_words(key)
    job = job._replace(link=job.link._replace(key=(high, low)))
    wanted = valid & (level > 0) & (job.max_steps > 0)
    record = _passages(devices.traced_plan(task, batch), batch, job, wanted)

    stopped = valid & ((record.n > 0) | (level <= 0))
    at = Position(record.n, record.surplus, record.controls)
    figures = estimate.estimator_for(channel).of_sample(job.link.channel, at, jnp)
    mean, stderr = (jnp.where(stopped.all(), x, jnp.nan) for x in figures)
    tau = record.n.astype("i4") * channel.uses_per_step
    tau = jnp.where(stopped | ~jnp.asarray(valid), tau, max_steps or 0)
    rate = estimate.rate(math.log2(M), mean, jnp)
    setting = Setting.of(channel, task.rule)
    return Result(tau, stopped, mean, stderr, rate, max_steps, setting=setting)
