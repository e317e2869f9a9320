"""`vlsf verify`."""

from typing import Any

import click

from . import options
from .channel_options import channel_and_values, channel_options
from .code_option import code_option, messages
from .options import NUMBER
from .output import note, print_table, progress


@click.command(cls=options.Command)
@options.one_point
@code_option
@options.rule
@channel_options(snr_default="0")
@click.option(
    "--trials",
    type=NUMBER,
    default="2e5",
    help="Trajectories for the error bound; 1e4 with --code.",
)
@click.option(
    "--codebook-trials",
    type=NUMBER,
    help="Trajectories with a real codebook, up to 16 bits; 0 for none.  "
    "[default: --trials, or as many as take some ten seconds]",
)
@options.seed
def verify(eps: float, rule: str | None, codebook_trials: Any, **given: Any) -> int:
    """Measure the error probability that the rule promises. The status is 1 if unconfirmed."""
    from .. import checks
    from ..sampling.arguments import checked_point
    from ..words.codebook import MAX_CODEBOOK
    from . import verification

    (M, _), (channel, snr) = messages(given, least_bits=0), channel_and_values(given)
    if given["code"] is not None and not options.was_typed("trials"):
        given["trials"] = 10_000
    point = checked_point(*options.seed_and_trials(given), M, snr, eps, channel, rule)
    if codebook_trials:
        codebook_trials = checks.batch(codebook_trials, "--codebook-trials")
    with progress("Measuring"):
        found = verification.verify(point, codebook_trials)

    def row(source: str, error: float, upper: float, count: int, remark: str) -> dict[str, Any]:
        limit, trials = (f"{upper:.3e}", f"{count:,}") if count else ("", "")
        figures = {"error": error, "error/eps": error / eps, "99% limit": limit, "trials": trials}
        return {"source": source, **figures, "": remark}

    bound, counted = found.bound, found.counted
    spread = f"stderr {bound.stderr:.1e}"
    rows = [row("promised", eps, eps, 0, "")]
    rows.append(row("error bound", bound.value, found.bound_limit, bound.trials, spread))
    if counted:
        errors = f"{counted.errors.sum():,} errors"
        source = (
            "counted" if counted.error is not None or point.M > MAX_CODEBOOK else "real codebook"
        )
        rows.append(row(source, counted.error_rate, found.counted_limit, counted.trials, errors))

    if bound.setting:
        note(bound.setting.summary)
    print_table(rows, {"error": ".3e", "error/eps": ".3f"})
    if point.M > MAX_CODEBOOK and not counted:
        click.echo("No real codebook: it holds at most 16 bits.")
    click.echo(f"Verdict: {found.verdict}")
    return 0 if found.holds else 1
