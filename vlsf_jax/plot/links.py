"""Figures for a link designer: the law of τ, and the service time over frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..results.law import law_of, quantile_of
from ..results.link_results import Harq
from . import style


def _draw_pmf(ax: Axes, pmf: Any) -> None:
    first, last = quantile_of(pmf / pmf.sum(), [1e-5, 1 - 1e-5])
    # Wide supports are averaged in bins, which hides the noise of single values.
    width = (last - first) // 300 + 1
    edges = np.arange(first, last + width + 1, width)
    heights = np.add.reduceat(np.pad(pmf, (0, width + 1))[: edges[-1]], edges[:-1]) / width
    ax.stairs(heights, edges - 0.5, fill=True, facecolor="0.8", edgecolor="0.2", linewidth=0.6)
    ax.set_ylim(0, 1.08 * heights.max())


def _draw_survival(ax: Axes, survival: Any, stderr: Any) -> None:
    (n,) = np.nonzero(survival > 1e-15)  # an exact law's recursion ends soon after
    if n.size and stderr.any():
        band = np.maximum(survival - 1.96 * stderr, survival / 10)[n], (survival + 1.96 * stderr)[n]
        ax.fill_between(n, *band, step="post", color="0.8", linewidth=0, label="95% interval")
    ax.step(n, survival[n], where="post", color=style.colours(1)[0], linewidth=1)
    ax.set_ylim(min(survival[n], default=0.1) / 2, 2)
    ax.set_yscale("log")


def distribution(
    law: Any, *, times: ArrayLike | None = None, survival: bool = False, ax: Axes | None = None
) -> Axes:
    """The distribution of the stopping time τ.

    Args:
        law: A pmf, or anything that has one: a `Result`, a `Tail`, `Curve.at(...)` or `bsc(...)`.
        times: Feedback times to draw over it.
        survival: Draw P(τ > n) on a logarithmic scale instead, which shows the far tail.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> distribution(vlsf_jax.bec(2**30, 0.5, 1e-3), survival=True).get_yscale()
        'log'
    """
    law = law_of(law)
    pmf, ax = law.pmf, style.axes(ax)
    if survival:
        _draw_survival(ax, law.survival, law.stderr)
    else:
        _draw_pmf(ax, pmf)
    mean = pmf @ np.arange(pmf.size) / pmf.sum()
    ax.axvline(mean, color="black", linewidth=0.9, linestyle="--", label=f"Mean τ = {mean:.1f}")
    if times is not None:
        ax.vlines(times, *ax.get_ylim(), style.colours(2)[1], linewidth=0.9, label="Feedback times")
    x_label = "n (channel uses)" if survival else "Stopping time τ (channel uses)"
    y_label = "P(τ > n)" if survival else "Probability"
    return style.finish(ax, x_label, y_label, law.setting.title if law.setting else "")


def service(links: Sequence[Harq], *, ax: Axes | None = None) -> Axes:
    """The service time of some links against their frames, with the best one marked.

    Args:
        links: Results of `harq`. With a single frame, the feedback uses go along x.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> link = {"feedback_uses": 4, "rounds": 8, "channel": "bpsk"}
        >>> links = [vlsf_jax.harq(0, 5000, 256, 1.0, 0.01, frame=f, **link) for f in (15, 30)]
        >>> service(links).get_xlabel()
        'Frame (channel uses)'
    """
    if not (isinstance(links, Sequence) and links and all(isinstance(x, Harq) for x in links)):
        raise TypeError("links must be a list of one or more results of harq")
    ax, by_frame = style.axes(ax), len({link.frame for link in links}) > 1
    x, trait = ("frame", "feedback_uses") if by_frame else ("feedback_uses", "frame")
    values = sorted({getattr(link, trait) for link in links})
    colours = style.colours(len(values), ordered=True)
    for i, value in enumerate(values):
        line = sorted((getattr(h, x), h.service) for h in links if getattr(h, trait) == value)
        label = f"{value} feedback uses" if by_frame else f"Frame of {value}"
        look = {"color": colours[i], "marker": style.MARKERS[i % len(style.MARKERS)]}
        ax.plot(*zip(*line, strict=True), markersize=3.5, linewidth=1, label=label, **look)
    best = min(links, key=lambda link: link.service)
    ring = {"markersize": 9, "fillstyle": "none", "color": style.colours(2)[1]}
    ax.plot(getattr(best, x), best.service, "o", label=f"Best: {best.service:.1f}", **ring)
    x_label = "Frame (channel uses)" if by_frame else "Feedback uses in a frame"
    title = best.setting.title if best.setting else ""
    return style.finish(ax, x_label, "Service time (channel uses)", title)
