"""What the walk, the rules and the results need from a channel."""

import json
import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from functools import cached_property, lru_cache, partial
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..laws.independent_steps import IndependentSteps
from ..laws.random_coding import WholeLaw
from ..laws.step_law import Points, StepLaw
from ..numerics.streams import RandomStream
from ..support.lazy import Array
from ..support.values import ByValue
from .parameters import SNR, Parameter
from .parts.distances import DistanceTails
from .parts.gain import Gain
from .parts.modem import Modem
from .parts.tilting import DRAWS, Tilt, Tilted, resampled_step
from .step import Constants, Leap, Step


class ChannelUse(NamedTuple):
    """What one channel use is."""

    convention: str  # in words, with what snr means
    is_complex: bool | None = None  # None where the symbols are not signals
    fades: bool = False

    def ebn0_db(self, snr: Any, rate: Any) -> Any:
        """Return Eb/N0 = (Es/N0)/rate in dB, for a rate in bits per channel use."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.divide(snr, np.multiply(rate, 1 if self.is_complex else 2)))


REAL_USE = ChannelUse("real channel uses, snr = 2 Es/N0", is_complex=False)
COMPLEX_USE = ChannelUse("complex channel uses, snr = Es/N0", is_complex=True)


class MetricKind(Enum):
    """The function from which the receiver forms i."""

    MATCHED = auto()  # the channel's true law
    MISMATCHED = auto()  # another one, as with pilots
    UNVERIFIED = auto()  # a user's log-likelihood, whose mean C is known only from a sample


class Energy(Protocol):
    """What a channel offers if its steps also report the output's energy."""

    def centred_i_scale(self, constants: Constants, xp: ModuleType) -> Any:
        """Return the factor that gives one step's centred i a spread near 1."""

    def gallager_tilts(self, value: Any, slopes: Any) -> tuple[Any, Any, Any]:
        """Return `Tilt.energy`, E[ρ·i_s] and ln E exp(−ρ·i_s), for s = 1 − slope, ρ = slope/s.

        These tilts suit a rule that reads a word's rank among its rivals, and not its i.
        """


class Leaps(Protocol):
    """What a channel offers if a few numbers can replace any number of its steps."""

    def longest(self, constants: Constants, gap: Any, log_odds: float, xp: ModuleType) -> Any:
        """Count the steps within which i rises by `gap` with a chance of at most e^−log_odds."""

    def draw(self, constants: Constants, steps: Array, stream: RandomStream) -> Leap:
        """Draw the sums over 8 steps or more."""


class ChannelModel(ByValue, ABC):
    """A memoryless channel with its input law. Immutable: equal ones share compiled code."""

    name: str  # as a user would pass it
    label: str  # for figures and messages
    use: ChannelUse
    parameter: Parameter = SNR
    metric_kind = MetricKind.MATCHED
    uses_per_step = 1
    cost = 1  # rough work for a step, in units of the real Gaussian channel's
    tilt_cost = DRAWS  # how many times that a tilted step takes
    tilts_every_step = False  # whether a tilt favours a step however rare it is
    input_is_optimal = False  # whether C is the capacity, so that a converse may use it
    feedback_adds_rate = False  # whether a sender who learns the gain can beat that capacity
    letters: float = math.inf  # the size of the input's alphabet
    may_tie = True  # whether two words can have the same i
    on_lattice = False  # whether i can land exactly on a level
    singular = False  # whether the output alone fixes i, as on the BEC
    tails: DistanceTails | None = None
    energy: Energy | None = None
    leaps: Leaps | None = None
    gain: Gain | None = None  # where it fades
    needs_deadline = False  # whether one gain holds for all steps, so that E[τ] may be infinite

    @abstractmethod
    def constants(self, value: Any, xp: ModuleType) -> Constants:
        """Return C and what the steps read: in float64 if `xp` is NumPy, and otherwise traced."""

    @abstractmethod
    def step(self, constants: Constants, stream: RandomStream) -> Step:
        """Send a symbol, or a block, for each element of the stream."""

    @abstractmethod
    def dispersion(self, value: Any) -> float:
        """Return the variance of i for one step."""

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        """Draw a step from about the tilted law, with the log weight that undoes the tilt."""
        return resampled_step(lambda part: (self.step(constants, part), 0.0), stream, tilt.slope)

    def whole_law(self, value: Any, for_converse: bool = False) -> WholeLaw | None:
        """Return the law of a random code's i, or else of any code's. None if it is not known."""
        return None

    def with_better_metric(self) -> "ChannelModel | None":
        """Return the same channel with a receiver that carries more, if we have one."""
        return None

    def with_binary_input(self) -> "ChannelModel | None":
        """Return the symmetric channel that an explicit code's bits go through here, if any."""
        return None

    def modem(self) -> Modem | None:
        """Return what turns the bits of a user's scheme into LLRs here, if anything can."""
        return None

    def description(self) -> str | dict[str, Any]:
        """Describe it for run files: by name, or with the "kind" of file that can `build` it."""
        return self.name

    def pools_with(self, other: "ChannelModel") -> bool:
        """Say whether runs on the two channels may be added up."""
        return self.description() == other.description()

    @cached_property
    def _identity(self) -> Any:
        return type(self), json.dumps(self.description())

    def __repr__(self) -> str:
        return self.name


class KnownLaw(ChannelModel):
    """A channel that also gives the law of a step's i, from which exact results follow."""

    symmetric = False  # whether that law is the same for every input, as a converse needs

    @abstractmethod
    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        """Return the law of i_s for a step, as `StepLaw` describes it, with NumPy alone."""

    def whole_law(self, value: Any, for_converse: bool = False) -> WholeLaw | None:
        return None if for_converse and not self.symmetric else _whole_law(self, value)

    def independent_steps(self, value: Any) -> IndependentSteps:
        step = StepLaw(partial(self.density_points, value))
        return IndependentSteps(step, self.metric_kind is MetricKind.MATCHED)


@lru_cache(maxsize=16)
def _whole_law(channel: KnownLaw, value: Any) -> IndependentSteps:
    return channel.independent_steps(value)


def step_law(channel: ChannelModel, value: Any) -> StepLaw | None:
    """Return the law of the channel's step, or None if only samples of it can be had."""
    return _whole_law(channel, value).step if isinstance(channel, KnownLaw) else None


def check_has_mean(channel: ChannelModel) -> None:
    if channel.needs_deadline:
        raise ValueError(
            f"on {channel.label} a deep fade lasts for the whole message, so without a deadline "
            "the mean length may be infinite: use harq, solve --deadline (meet_deadline in "
            "Python), simulate with max_steps, a fixed-length bound or outage_capacity"
        )
