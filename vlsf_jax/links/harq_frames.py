"""`harq` over several frames and numbers of feedback uses."""

from itertools import product
from typing import Any

from .. import checks
from ..meter import in_parts
from ..results.link_results import Harq
from .harq import BadFrame, NoSetting, harq

MAX_PAIRS = 1000


def best_frames(
    *point: Any, frame: Any, feedback_uses: Any, rounds: Any, deadline: Any, **options: Any
) -> tuple[list[Harq], list[str]]:
    """Return each link that meets eps, and a line on each that does not. With none it raises."""
    frames, uses = checks.axis("frame", frame)[0], checks.axis("feedback_uses", feedback_uses)[0]
    name, count = "the number of frames × feedback uses", len(frames) * len(uses)
    checks.integer(name, count, 1, MAX_PAIRS, ": use larger steps")
    pairs = [
        (checks.integer("frame", a, 1), checks.integer("feedback_uses", b, 0))
        for a, b in product(frames, uses)
    ]
    if deadline is not None:
        deadline = checks.integer("deadline", deadline, 1)

    def attempt(pair: tuple[int, int]) -> Harq | ValueError:
        frame, uses = pair
        if deadline is not None and deadline < frame:
            return BadFrame(
                f"a frame of {frame} is longer than the deadline of {deadline}: use a shorter one"
            )
        try:
            count = rounds if deadline is None else deadline // frame
            return harq(*point, frame=frame, feedback_uses=uses, rounds=count, **options)

        except (BadFrame, NoSetting) as error:
            return error

    found = in_parts(attempt, pairs)
    links = [each for each in found if isinstance(each, Harq)]
    if not links:
        raise min(found, key=lambda error: getattr(error, "least_error", 2))
    return links, [
        f"frame {a} with {b} feedback uses: {each}"
        for (a, b), each in zip(pairs, found, strict=True)
        if not isinstance(each, Harq)
    ]
