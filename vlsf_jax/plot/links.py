"""Figures for a link designer: the law of τ, and the service time over frames."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..results.law import HasLaw, Law, law_of, quantile_of_pmf, survival_of
from ..results.link_results import DeadlineLink, FeedbackPlan, Harq
from ..results.setting import Setting
from ..support import checks
from ..support.text import counted
from . import style
from .text import checked_labels, typeset, words_of


def _title_and_labels(settings: Sequence[Setting | None]) -> tuple[str, list[str]]:
    """What some results share, and what tells each from the others."""
    words = list(map(words_of, settings))
    shared = {k: x if all(x == each[k] for each in words) else "" for k, x in words[0].items()}
    point = ", ".join(filter(None, (shared["bits"], shared["snr"], shared["eps"])))
    title = "\n".join(filter(None, (shared["heading"], point, shared["convention"])))
    varying = [name for name in ("heading", "bits", "snr", "eps") if not shared[name]]
    return title, [", ".join(filter(None, map(each.get, varying))) for each in words]


def _draw_pmf(ax: Axes, pmf: Any, **look: Any) -> float:
    first, last = quantile_of_pmf(pmf / pmf.sum(), 0, [1e-5, 1 - 1e-5])
    # Wide supports are averaged in bins, which hides the noise of single values.
    width = (last - first) // 300 + 1
    edges = np.arange(first, last + width + 1, width)
    heights = np.add.reduceat(np.pad(pmf, (0, width + 1))[: edges[-1]], edges[:-1]) / width
    filled = {"fill": True, "facecolor": "0.8", "edgecolor": "0.2", "linewidth": 0.6}
    ax.stairs(heights, edges - 0.5, **look or filled)
    return float(heights.max())


def _draw_survival(ax: Axes, law: Law, **look: Any) -> float:
    survival, stderr = law.survival, law.stderr
    (n,) = np.nonzero(survival > 1e-15)  # an exact law's recursion ends soon after
    if n.size and stderr.any():
        band = np.maximum(survival - 1.96 * stderr, survival / 10)[n], (survival + 1.96 * stderr)[n]
        label = None if look else "95% interval"
        ax.fill_between(n, *band, step="post", color="0.8", linewidth=0, label=label)
    ax.step(n, survival[n], where="post", **look or {"color": style.colours(1)[0], "linewidth": 1})
    return float(min(survival[n], default=0.1))


def _draw_times(ax: Axes, law: Law, times: Any, survival: bool) -> None:
    look: dict[str, Any] = {"color": style.colours(2)[1], "label": "Feedback times"}
    if not survival:
        ax.vlines(times, *ax.get_ylim(), linewidth=0.9, **look)
        return
    times = np.atleast_1d(times)
    heights = law.survival[np.minimum(times.astype(int), law.survival.size - 1)]
    size = 4 if times.size <= 16 else 2.2
    ax.plot(
        times, np.maximum(heights, ax.get_ylim()[0]), "o", markersize=size, clip_on=False, **look
    )


def _drawn_law(given: Any) -> Law:
    law = law_of(given)
    if isinstance(given, FeedbackPlan):  # its pmf ends short of 1, by what is still undecided
        return law._replace(survival=survival_of(given.pmf) + max(1 - given.pmf.sum(), 0))
    return law


def _mean(law: Law) -> float:
    return (
        float(law.pmf @ np.arange(law.pmf.size) / law.pmf.sum()) if law.mean is None else law.mean
    )


def distribution(
    law: Any,
    *,
    times: ArrayLike | None = None,
    survival: bool = False,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The distribution of the stopping time τ.

    Args:
        law: A pmf, or anything that has one: a `Result`, a `Tail`, `Curve.at(...)` or `bsc(...)`.
            A list of results draws them together.
        times: Feedback times to draw over it.
        survival: Draw P(τ > n) on a logarithmic scale instead, which shows the far tail.
        labels: A name for each result in a list, used where nothing else tells two apart.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> distribution(vlsf_jax.bec(2**30, 0.5, 1e-3), survival=True).get_yscale()
        'log'
    """
    several = isinstance(law, list | tuple) and law and all(isinstance(x, HasLaw) for x in law)
    laws = list(map(_drawn_law, law if several else [law]))
    labels = checked_labels(labels, len(laws), "laws")
    title, names = _title_and_labels([each.setting for each in laws])
    if len(set(names)) < len(laws):
        names = [", ".join(filter(None, pair)) for pair in zip(labels, names, strict=True)]
    looks: list[dict[str, Any]] = [{}]
    if len(laws) > 1:
        looks = [
            {"color": colour, "linestyle": style.dashes(i), "linewidth": 1, "label": names[i]}
            for i, colour in enumerate(style.colours(len(laws)))
        ]

    ax, drawn = style.axes(ax), list(zip(laws, looks, strict=True))
    if survival:
        ax.set_ylim(min(_draw_survival(ax, each, **look) for each, look in drawn) / 2, 2)
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.08 * max(_draw_pmf(ax, each.pmf, **look) for each, look in drawn))
    if len(laws) == 1:
        mean = _mean(laws[0])
        label = typeset(f"Mean τ = {mean:.2f}")
        ax.axvline(mean, color="black", linewidth=0.9, linestyle="--", label=label)
    if times is not None:
        _draw_times(ax, laws[0], times, survival)
    x_label = "$n$ (channel uses)" if survival else "Stopping time τ (channel uses)"
    return style.finish(ax, x_label, r"$P(\tau>n)$" if survival else "Probability", title)


def _check_links(links: Any) -> None:
    if not (isinstance(links, Sequence) and links and all(isinstance(x, Harq) for x in links)):
        raise TypeError("links must be a list of one or more results of harq")


def undelivered(
    links: Harq | Sequence[Harq],
    *,
    symbol_rate: float | None = None,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The chance that the right message has not yet arrived, against time.

    Each look is a step down, and a line ends at its link's `error`.

    Args:
        links: A result of `harq` or of `Measurement.on_link`, or a list of them.
        symbol_rate: Channel uses in a second, to draw the time in milliseconds.
        labels: A name for each link. By default it is what tells them apart.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> link = vlsf_jax.harq(0, 1, 256, 1.0, 0.01, times=[30, 40, 70], channel="bpsk")
        >>> undelivered(link, symbol_rate=1e5).get_xlabel()
        'Time (ms)'
    """
    _check_links(links := [links] if isinstance(links, Harq) else links)
    if symbol_rate is not None:
        checks.at_least("symbol_rate", checks.number("symbol_rate", symbol_rate), 1e-9)
    title, names = _title_and_labels([link.setting for link in links])
    if len(set(names)) < len(links):
        shapes = (
            f"first look at {x.times[0]}, {counted(x.feedback_uses, 'feedback use')}" for x in links
        )
        names = [", ".join(filter(None, pair)) for pair in zip(names, shapes, strict=True)]
    names = list(checked_labels(labels, len(links), "links")) if labels else names
    ax, scale = style.axes(ax), 1000 / symbol_rate if symbol_rate else 1
    for i, (link, colour) in enumerate(zip(links, style.colours(len(links)), strict=True)):
        times, chances = scale * np.array([0, *link.latencies]), np.array([1, *link.undelivered])
        look = {"color": colour, "linestyle": style.dashes(i), "marker": style.marker(i)}
        look |= {"markersize": 3.5, "markevery": slice(1, None), "label": names[i]}
        ax.step(times, np.where(chances > 0, chances, np.nan), where="post", linewidth=1, **look)
    ax.set_yscale("log")
    ax.set_xlim(left=0)
    x_label = "Time (ms)" if symbol_rate else "Time (channel uses)"
    return style.finish(ax, x_label, "Not yet delivered right", title)


def service(links: Sequence[Harq], *, ax: Axes | None = None) -> Axes:
    """The service time of some links against their frames, with the best one marked.

    Args:
        links: Results of `harq`. With a single frame, the feedback uses go along x. With several
            SNRs or channels, each gets one line, of its best link at each frame.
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
    _check_links(links)
    if any(link.frame is None for link in links):
        raise ValueError("a link with uneven rounds has no frame: draw it with plot.undelivered")
    ax, by_frame = style.axes(ax), len({link.frame for link in links}) > 1
    title, names = _title_and_labels([link.setting for link in links])
    if len(set(names)) == 1:
        names = [
            counted(link.feedback_uses, "feedback use") if by_frame else f"Frame of {link.frame}"
            for link in links
        ]
    along = attrgetter("frame" if by_frame else "feedback_uses")
    lines: dict[str, dict[int, float]] = {name: {} for name in names}
    best: dict[str, Harq] = {}  # at each SNR
    for name, link in sorted(zip(names, links, strict=True), key=lambda pair: -pair[1].service):
        lines[name][along(link)] = link.service
        if not link._misses_goal:
            best[link.setting.snr if link.setting else ""] = link
    for i, (name, colour) in enumerate(zip(lines, style.colours(len(lines), True), strict=True)):
        look = {"color": colour, "marker": style.marker(i), "label": name}
        ax.plot(
            *zip(*sorted(lines[name].items()), strict=True), markersize=3.5, linewidth=1, **look
        )
    services = [link.service for link in best.values()]
    label = f"Best: {services[0]:.1f}" if len(best) == 1 else "Best at each SNR"
    ring = {"markersize": 9, "fillstyle": "none", "color": style.colours(2)[1], "label": label}
    if best:
        ax.plot(list(map(along, best.values())), services, "o", **ring)
    x_label = "Frame (channel uses)" if by_frame else "Feedback uses in a frame"
    return style.finish(ax, x_label, "Service time (channel uses)", title)


def air_time(links: Sequence[DeadlineLink], *, ax: Axes | None = None) -> Axes:
    """The mean share of the deadline that the sender uses, against the SNR.

    Each channel gets a line, whose first point is ringed if it is at the least SNR. A dashed line
    beside it is the shortest code of fixed length that meets the same error.

    Args:
        links: Results of `meet_deadline`.
        ax: Matplotlib axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import vlsf_jax
        >>> link = {"deadline": 60, "frame": 10, "channel": "bpsk"}
        >>> links = [vlsf_jax.meet_deadline(0, 1, 256, snr, 0.01, **link) for snr in (None, 1, 2)]
        >>> air_time(links).get_xlabel()
        'SNR (dB)'
    """
    if not (
        isinstance(links, Sequence) and links and all(isinstance(x, DeadlineLink) for x in links)
    ):
        raise TypeError("links must be a list of one or more results of meet_deadline")
    if any(link.snr_db is None for link in links):
        raise ValueError(
            "links are on a channel with no SNR: there is nothing to draw them against"
        )
    ax = style.axes(ax)
    title, names = _title_and_labels(
        [link.setting and replace(link.setting, snr="") for link in links]
    )
    lines: dict[str, list[DeadlineLink]] = {name: [] for name in names}
    for name, link in sorted(zip(names, links, strict=True), key=lambda pair: pair[1].snr):
        lines[name].append(link)
    for i, (name, colour) in enumerate(zip(lines, style.colours(len(lines)), strict=True)):
        look: dict[str, Any] = {"color": colour, "linewidth": 1, "markersize": 3.5}
        ours: Any = [(link.snr_db, link.share) for link in lines[name]]
        label = name if len(lines) > 1 else "Stop feedback"
        ax.plot(*zip(*ours, strict=True), marker=style.marker(i), label=label, **look)
        fixed: Any = [
            (x.fixed_length_snr_db, 1.0) for x in lines[name] if x.fixed_length_snr_db is not None
        ]
        if fixed:
            ax.plot(*ours[0], "o", fillstyle="none", color=colour, markersize=8)
        fixed += [(x.snr_db, x.fixed_length / x.deadline) for x in lines[name] if x.fixed_length]
        if fixed:
            ax.plot(*zip(*sorted(fixed), strict=True), linestyle="--", **look)
    ax.plot([], [], "--", color="0.3", linewidth=1, label="Fixed length")
    ax.set_ylim(0, 1.05)
    return style.finish(ax, "SNR (dB)", "Mean share of the deadline", title)
