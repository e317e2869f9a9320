"""`vlsf schedule`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .options import NUMBER, PICTURE
from .output import note, picture, print_rows, print_table, progress


@click.command()
@options.one_point
@click.option(
    "--snr-db", type=NUMBER, default="0", help="In dB, on the real Gaussian channel: 2 Es/N0."
)
@click.option("--feedback-cost", type=NUMBER, default="1", help="Channel uses per feedback.")
@click.option("--max-feedbacks", type=NUMBER, help="The most feedback times.  [default: any]")
@click.option("--trials", type=NUMBER, default="1e6", help="Trajectories in each of two samples.")
@options.seed
@click.option("--plot", type=PICTURE, help="Draw the times over the distribution.")
@click.option("--format", "form", type=click.Choice(["table", "json"]), default="table")
def schedule(
    bits: Any,
    snr_db: float,
    eps: float,
    feedback_cost: float,
    max_feedbacks: int | None,
    trials: Any,
    seed: Any,
    plot: Path | None,
    form: str,
) -> None:
    """The best times to send feedback, with the total error kept within --eps."""
    from .. import checks
    from ..channels.parameters import from_db
    from ..studies.feedback import CONFIDENCE, LATENCY_LEVELS, plan_feedback

    bits = checks.bits(checks.whole("--bits", bits, 1))
    seed, trials = checks.seed(seed, "--seed"), checks.batch(trials, "--trials")
    snr, eps = from_db(snr_db), checks.eps(eps)
    with progress("Planning", None):
        promises, starved = plan_feedback(
            seed, trials, 1 << bits, snr, eps, feedback_cost, max_feedbacks
        )

    rows = []
    for p in promises:
        row = {"schedule": p.name, "feedbacks": 0 if p.name == "no feedback" else p.times.size}
        row |= {"mean": p.mean, "stderr": p.stderr, "net_rate": bits / p.mean}
        row |= {f"p{100 * q:g}": uses for q, uses in zip(LATENCY_LEVELS, p.latency, strict=True)}
        row |= {"error": p.decoding_error + p.outage_limit}
        if form == "json":
            row |= {"decoding_error": p.decoding_error, "outage_limit": p.outage_limit}
            row |= {"level": p.level, "times": p.times.tolist()}
        rows.append(row)

    best, periodic = promises[:2]
    if form == "json":
        print_rows(rows, form)
    else:
        click.echo(f"Feedback times: {' '.join(map(str, best.times))}")
        click.echo(f"Best period: {periodic.times[0]}\n")
        print_table(rows, {"mean": ".2f", "stderr": ".2f", "net_rate": "#.4g", "error": ".2e"})
        click.echo(
            "\nThe mean and the latency quantiles count forward and feedback channel uses.\n"
            f"Total error: {best.decoding_error:.3g} for decoding at level {best.level:.3f} + "
            f"{best.outage_limit:.3g} beyond the last time ({CONFIDENCE:.0%} limit).\n"
            f"Chosen on {trials:,} trajectories, and judged on {trials:,} others."
        )
    if starved:
        note("--trials is too few to see further into the tail: more may give a shorter schedule")
    if plot:
        from ..plot import distribution

        with picture(plot) as ax:
            distribution(best.pmf, times=best.times, ax=ax)
