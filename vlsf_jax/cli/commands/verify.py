"""`vlsf verify`."""

from typing import Any

import click

from ...support.meter import command_meter
from ...support.text import Row, Shown, note
from .. import options
from ..channel_options import channel_and_values, channel_options
from ..code_option import code_flag, code_option, messages
from ..options import NUMBER
from ..output import put_rows, setting_columns

_COUNTED = 100_000


def _row(source: str, error: float, limit: float, trials: int, **detail: float) -> Row:
    figures = {"error": error, "limit": limit, "trials": trials, "stderr": None, "errors": None}
    return {"source": source, **figures, **detail}


def _shown(row: Row, eps: float) -> Row:
    digits = 3 if row["errors"] is None else 1
    shown = {"source": row["source"], "error": f"{row['error']:.{digits}e}"}
    shown["error/eps"] = f"{row['error'] / eps:.{digits}f}"
    if not row["trials"]:
        return shown | {"99% limit": "", "trials": "", "": ""}
    remark = f"stderr {row['stderr']:.1e}" if row["errors"] is None else f"{row['errors']:,} errors"
    return shown | {"99% limit": f"{row['limit']:.3e}", "trials": f"{row['trials']:,}", "": remark}


@click.command(cls=options.Command, columns=("source", "error", "limit", "holds"))
@options.one_point
@code_option
@options.rule
@channel_options(snr_default="0")
@options.trials("2e5", "for the error bound; 1e4 with --code")
@click.option(
    "--codebook-trials",
    type=NUMBER,
    help="Trajectories with a real codebook, up to 16 bits; 0 for none.  "
    "[default: 1e5 or a given --trials, up to as many as take some ten seconds]",
)
@options.seed
@options.output_format
def verify(eps: float, rule: str | None, codebook_trials: Any, **given: Any) -> int:
    """Measure the error probability that the rule promises. The status is 1 if unconfirmed."""
    from ...errors import verification
    from ...sampling.arguments import checked_point
    from ...support import checks
    from ...words.codebook import MAX_CODEBOOK

    (M, _), (channel, snr) = messages(given, least_bits=0), channel_and_values(given)
    seed, trials = options.seed_and_trials(given, 10_000 if code_flag(given) else None)
    point = checked_point(seed, trials, M, snr, eps, channel, rule)
    if codebook_trials:
        codebook_trials = checks.batch(codebook_trials, "--codebook-trials")
    # A count has one or two good digits either way, and the verdict rests on the bound.
    most_counted = point.batch if options.was_typed("trials") else min(point.batch, _COUNTED)
    with command_meter("Measuring"):
        found = verification.verify(point, codebook_trials, most_counted)

    bound, counted = found.bound, found.counted
    rows = []
    if bound:
        limit = found.bound_limit
        rows.append(_row("error bound", bound.value, limit, bound.trials, stderr=bound.stderr))
    if counted:
        figures = counted.error_rate, found.counted_limit, counted.trials
        rows.append(_row(found.counted_on, *figures, errors=int(counted.errors.sum())))

    shown = Shown([_shown(row, eps) for row in (_row("promised", eps, eps, 0), *rows)], {})
    uncounted = "No real codebook: it holds at most 16 bits.\n"
    verdict = f"{uncounted * (not counted and point.M > MAX_CODEBOOK)}Verdict: {found.verdict}"
    note(point.setting.summary)
    shared = {"holds": int(found.holds), **setting_columns(channel, rule, M, snr, eps)}
    put_rows([row | shared for row in rows], given, shown, after=verdict)
    if given["form"] != "table":
        note(found.verdict)
    return 0 if found.holds else 1
