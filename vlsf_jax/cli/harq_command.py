"""`vlsf harq`."""

from typing import Any

import click

from . import options
from .channel_options import channel_and_values, channel_options
from .code_option import code_option, messages
from .options import NUMBER, PICTURE, VALUES, seed_and_trials
from .output import note, picture, print_rows, print_table, progress

_COLUMNS = "frame", "feedback_uses", "rounds", "service", "stderr", "latency", "error"
_SETTINGS = "undetected", "level", "detector"
_STYLES = {"error": ".2e", "undetected": ".2e"} | dict.fromkeys(
    ("service", "stderr", "latency", "level", "detector"), ".2f"
)


@click.command(cls=options.Command)
@options.one_point
@code_option
@channel_options()
@options.rule
@click.option(
    "--frame", type=VALUES, required=True, help="Channel uses in a round, or a range to try."
)
@click.option(
    "--feedback-uses",
    type=VALUES,
    required=True,
    help="How many of them carry feedback, or a range.",
)
@click.option("--rounds", type=NUMBER, help="The deadline in rounds.")
@click.option("--deadline", type=NUMBER, help="The deadline in channel uses, instead.")
@click.option(
    "--feedback-snr-db", type=options.DECIBELS, help="Of the feedback link.  [default: --snr-db]"
)
@click.option("--level", type=NUMBER, help="Fix the receiver's level, in nats.")
@click.option("--detector", type=NUMBER, help="Fix the sender's threshold for hearing stop.")
@click.option("--trials", type=NUMBER, default="1e5", help="Trajectories in each of two samples.")
@options.seed
@click.option(
    "--plot", type=PICTURE, help="Draw the service time over the frames and feedback uses."
)
@options.output_format
def harq(**given: Any) -> None:
    """The least service time of a link with noisy feedback and a deadline."""
    from ..channels.parameters import from_db
    from ..links.harq_frames import best_frames

    channel, snr = channel_and_values(given)
    if (given["rounds"] is None) == (given["deadline"] is None):
        raise ValueError("give the deadline either as --rounds or as --deadline, in channel uses")
    feedback_db = given["feedback_snr_db"]
    names = "frame", "feedback_uses", "rounds", "deadline", "level", "detector", "rule"
    with progress("Designing"):
        links, failures = best_frames(
            *seed_and_trials(given),
            messages(given)[0],
            snr,
            given["eps"],
            feedback_snr=None if feedback_db is None else from_db(feedback_db),
            channel=channel,
            **{name: given[name] for name in names},
        )

    best = min(links, key=lambda link: link.service)
    if best.setting:
        note(best.setting.summary)
    for failure in failures:
        note(failure)
    if given["form"] == "table":
        print_table([{x: getattr(link, x) for x in _COLUMNS} for link in links], _STYLES, keys=2)
        settings = ", ".join(f"{name} {getattr(best, name):{_STYLES[name]}}" for name in _SETTINGS)
        click.echo(
            f"\nBest: frame {best.frame} with {best.feedback_uses} feedback uses; {settings}"
        )
    else:
        columns = *_COLUMNS, "error_stderr", *_SETTINGS
        rows = [
            {x: getattr(each, x) for x in columns} | {"best": int(each is best)} for each in links
        ]
        print_rows(rows, given["form"])

    if given["plot"]:
        from ..plot import service

        with picture(given["plot"]) as ax:
            service(links, ax=ax)
