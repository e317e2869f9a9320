"""`vlsf schedule`."""

import textwrap
from typing import TYPE_CHECKING, Any

import click

from ...support.meter import command_meter
from ...support.text import Row, Shown, note
from .. import options
from ..channel_options import channel_and_values, channel_options
from ..code_option import code_flag, code_option, messages
from ..options import NUMBER, PICTURE
from ..output import picture, put_rows, setting_columns

if TYPE_CHECKING:
    from ...results.link_results import FeedbackPlan

_STYLES = {"mean": ".2f", "stderr": ".2f", "net_rate": "#.4g", "error": ".2e"}
_POSTERIOR_TRIALS, _CODE_TRIALS = 50_000, 200_000


def _row(plan: "FeedbackPlan", bits: int, in_full: bool) -> Row:
    from ...results.link_results import LATENCY_LEVELS

    row: Row = {"schedule": plan.name, "feedbacks": plan.feedbacks}
    row |= {"mean": plan.mean, "stderr": plan.stderr, "net_rate": bits / plan.mean}
    row |= {f"p{100 * q:g}": uses for q, uses in zip(LATENCY_LEVELS, plan.latency, strict=True)}
    row |= {"error": plan.error}
    if not in_full:
        del row["p90"]  # to fit 80 columns
    else:
        row |= {"decoding_error": plan.decoding_error, "outage_limit": plan.outage_limit}
        row |= {"level": plan.level, "times": plan.times.tolist()}
    return row


def _texts(best: "FeedbackPlan") -> dict[str, str]:
    """What comes before and after the table."""
    times = " ".join(map(str, best.times))
    times = times if best.feedbacks else f"none, and the sender stops after {times} uses"
    lines = [textwrap.fill(f"Feedback times: {times}", 80)]
    lines += [f"Best period: {x.times[0]}" for x in best.baselines if x.name == "periodic"]
    fixed = f"No length of a fixed-length code follows from the {best.fixed_length_method}."
    if best.fixed_length:
        needs = f"needs {best.fixed_length:,} uses"
        fixed = f"A good fixed-length code {needs}, by the {best.fixed_length_method}."
    after = (
        f"{fixed}\nThe mean and the latency quantiles count forward and feedback channel uses.\n"
        f"At the level {best.level:.3f}, at most {best.decoding_error:.3g} are decided wrongly.\n"
        f"At most {best.outage_limit:.3g} more fail at the last time."
    )
    return {"before": "\n".join(lines), "after": after}


@click.command(cls=options.Command, columns=("schedule", "feedbacks", "net_rate", "times"))
@options.one_point
@code_option
@channel_options(snr_default="0")
@options.rule
@click.option("--feedback-cost", type=NUMBER, default="1", help="Channel uses per feedback.")
@click.option("--max-feedbacks", type=NUMBER, help="The most feedback times.  [default: any]")
@options.trials("1e6", "in each of two samples; 5e4 with --rule posterior, 2e5 with --code")
@options.seed
@click.option("--plot", type=PICTURE, help="Draw the times on the tail that they serve.")
@options.output_format
def schedule(**given: Any) -> None:
    """The best times to send feedback, at a total error of --eps."""
    from ...links.plan_feedback import plan_feedback

    (M, bits), (channel, snr) = messages(given), channel_and_values(given)
    fewer = _POSTERIOR_TRIALS if given["rule"] == "posterior" else None
    seed, trials = options.seed_and_trials(given, _CODE_TRIALS if code_flag(given) else fewer)
    passed = {name: given[name] for name in ("eps", "feedback_cost", "max_feedbacks", "rule")}
    with command_meter("Planning"):
        best = plan_feedback(seed, trials, M, snr, channel=channel, **passed)
    if best.setting:
        note(best.setting.summary)
    plans = best, *best.baselines
    setting = setting_columns(channel, given["rule"], M, snr, given["eps"])
    fixed = {"fixed_length": best.fixed_length, "fixed_length_method": best.fixed_length_method}
    rows = [_row(plan, bits, in_full=True) | fixed | setting for plan in plans]
    put_rows(
        rows, given, Shown([_row(x, bits, in_full=False) for x in plans], _STYLES), **_texts(best)
    )
    if given["plot"]:
        from ...plot import distribution

        with picture(given["plot"]) as ax:
            distribution(best, times=best.times, survival=True, ax=ax)
