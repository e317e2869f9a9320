"""Noisy stop feedback with a deadline. docs/methods/link-model.md has the model."""

import warnings
from typing import Any

from ..results.link_results import Harq
from ..sampling.arguments import Messages, checked_point
from ..support import checks
from ..support.docstrings import with_shared_arguments
from ..support.meter import ProgressOption, meter
from ..support.naming import argument, valued
from .design import Refusal, designed, evaluated
from .feedback_link import Feedback
from .request import Request


class NoSetting(ValueError):
    """No level and detector are confirmed to meet eps.

    Attributes:
        least_error: The least bound on the error that was found, or 1.
    """

    def __init__(self, message: str, least_error: float = 1) -> None:
        super().__init__(message)
        self.least_error = least_error


@with_shared_arguments
def harq(
    key: Any,
    batch: int | float,
    M: Messages,
    snr: Any,
    eps: float | None,
    *,
    frame: int | None = None,
    rounds: int | None = None,
    times: Any = None,
    deadline: int | None = None,
    delay: float = 0,
    undetected: float | None = None,
    guess: bool = False,
    feedback_uses: int = 0,
    feedback_snr: float | None = None,
    feedback_errors: tuple[float, float] | None = None,
    level: float | None = None,
    detector: float | None = None,
    channel: Any = "gaussian",
    rule: Any = None,
    progress: ProgressOption = None,
) -> Harq:
    """A link whose "stop" can be misheard, and whose messages have a deadline.

    It finds the level and the detector with the least service time, at an error of at most eps.
    Under the threshold rule on a built-in channel that is computed. Otherwise it is confirmed on
    a fresh sample, at 99% confidence. If no setting meets eps, it raises `NoSetting`.

    Args:
        eps: The most that may be wrong or lost. If `level` and `detector` are given, the link is
            only evaluated, and the call warns if it misses eps. Then eps may also be None.
        frame: Channel uses in a round, feedback included, if all rounds are equal.
        rounds: The most rounds.
        times: In place of `frame` and `rounds`, the forward channel uses by each look, rising.
            With "best" it chooses up to `rounds` of them.
        deadline: The longest latency, in channel uses. Looks that come later are left out.
        delay: Channel uses that the sender waits after each answer, rounded up.
        undetected: The most that may be wrong with no warning, a wrong guess included.
        guess: Whether a receiver that is undecided at the deadline gives its most likely message.
            Otherwise it declares a loss.
        feedback_uses: Channel uses at the end of each round that carry feedback. With 0 the
            feedback is perfect.
        feedback_snr: The linear SNR of the feedback link. By default it is `snr`.
        feedback_errors: The chances that "stop" is missed, and that it is heard when not sent. They
            replace our model of the feedback link, with its SNR and its detector.
        level: Fix the receiver's level θ, in nats.
        detector: Fix the sender's threshold for hearing "stop".

    Returns:
        A `Harq`, with the `service` time, the `latency`, the `error` and the chosen settings.

    Examples:
        >>> link = {"frame": 40, "feedback_uses": 4, "rounds": 10, "channel": "bpsk"}
        >>> h = harq(0, 100_000, 2**30, 1.0, 1e-3, **link)
        >>> print(f"{h.service:.1f} channel uses", h.error <= 1e-3)
        121.9 channel uses True
        >>> harq(0, 1, 2**30, 1.0, 1e-3, times="best", rounds=3, channel="bpsk").times
        (81, 106, 167)
    """
    feedback = Feedback.checked(feedback_uses, feedback_snr, feedback_errors, detector)
    request = Request.checked(
        feedback,
        times=times,
        frame=frame,
        rounds=rounds,
        deadline=deadline,
        delay=delay,
        guess=guess,
        level=level,
        undetected=undetected,
    )
    evaluates = request.is_fixed and (feedback.has_detector or eps is None)
    point = checked_point(
        key, batch, M, snr, 0.5 if evaluates else eps, channel, rule, has_deadline=True
    )
    with meter("Designing the link", progress):
        link = evaluated(point, request) if evaluates else designed(point, request)
    if isinstance(link, Refusal):
        raise NoSetting(*link)
    if not evaluates:
        return link
    link = link._with_goal(None if eps is None else checks.probability("eps", eps), undetected)
    if link._misses_goal:
        goals = {"eps": eps, "undetected": undetected}
        wanted = " or ".join(valued(name, x) for name, x in goals.items() if x is not None)
        warnings.warn(
            f"this link misses {wanted}: the bound on its error is {link.error:.2g} ± "
            f"{link.error_stderr:.1g}, of which {link.undetected:.2g} is undetected. Leave "
            f"{argument('level')} out, or {argument('detector')}",
            RuntimeWarning,
            stacklevel=2,
        )
    return link
