"""What the walk, the rules and the results need from a channel. Information is in nats.

A *step* is the least that the receiver judges: one channel use, or one fading block. With i the
information density and C its mean for a step, a word's *surplus* after n steps is i − nC.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.streams import Dice
from .parameters import SNR, Parameter
from .tilting import DRAWS, Tilt, resampled_step

REAL_USES = "real channel uses, snr = 2 Es/N0"
COMPLEX_USES = "complex channel uses, snr = Es/N0"


class Constants(NamedTuple):
    """A channel at one value of its parameter. New values need no new compilation."""

    information: Any  # C
    own: Any  # whatever else the channel's steps read


class Position(NamedTuple):
    """Where a word stands after n steps. All arrays have one shape."""

    n: Array
    surplus: Array
    controls: Mapping[str, Array]


class Cumulants(NamedTuple):
    """They add over independent steps."""

    mean: Array
    variance: Array
    third: Array


class Step(ABC):
    """A step whose output is drawn. Every array is an increment, and elements are independent."""

    surplus: Array  # of the sent word
    controls: Mapping[str, Array] = {}  # functions of the step that have mean zero

    @abstractmethod
    def from_prior(self, dice: Dice) -> tuple[Array, Array]:
        """The surplus of two more words that are independent of the output."""

    @abstractmethod
    def from_posterior(self, dice: Dice) -> tuple[Array, Array]:
        """The surplus of two more words, drawn from e^i times the prior."""

    @abstractmethod
    def posterior_cumulants(self) -> Cumulants:
        """Of the surplus of such a word."""


class ChannelModel(ABC):
    """A memoryless channel with its input law. Immutable: equal ones share compiled code."""

    name: str  # as a user would pass it
    label: str  # for figures and messages
    convention: str  # what a channel use is, and what snr means
    parameter: Parameter = SNR
    is_complex: bool | None = None  # None where the symbols are not signals
    uses_per_step = 1
    cost = 1  # rough work for a step, in units of the real Gaussian channel's
    tilt_cost = DRAWS  # how many times that a tilted step takes
    fades = False
    # Their first letters differ, and are not g, t, u, w, x or y.
    control_names: tuple[str, ...] = ()
    matched = True  # whether i is formed from the true law, and not from another metric
    information_is_exact = True  # and so fit to be a control variate
    input_is_optimal = False  # whether C is the capacity, so that a converse may use it
    may_tie = True  # whether two words can have the same i
    on_lattice = False  # whether i can land exactly on a level
    can_run = True  # False if a run file gave only its name
    log_term = 0.5  # the factor of ln n in the normal approximation

    @abstractmethod
    def constants(self, value: Any, xp: ModuleType) -> Constants:
        """In float64 if `xp` is NumPy, or traced if it is `jax.numpy`."""

    @abstractmethod
    def step(self, constants: Constants, dice: Dice) -> Step:
        """Send a symbol, or a block, for each element of the dice."""

    @abstractmethod
    def dispersion(self, value: Any) -> float:
        """The variance of i for one step."""

    def tilted_step(self, constants: Constants, dice: Dice, tilt: Tilt) -> tuple[Step, Array]:
        """A step from about the tilted law, and the log weight that undoes that."""
        return resampled_step(lambda dice: (self.step(constants, dice), 0.0), dice, tilt.slope)

    def rank_tilts(self, value: Any, slopes: Any) -> tuple[Any, Any, Any] | None:
        """Gallager's tilts by ρ·i_s, where s = 1 − slope and ρ = slope/s, if they are known.

        They suit a rule that reads a word's rank among its rivals, and not its i. The result is
        `Tilt.energy`, then the mean of ρ·i_s for a step, then ln E exp(−ρ·i_s).
        """
        return None

    def fixed_length_dispersion(self, value: Any) -> float:
        """The dispersion of the best fixed-length codes, where it is known to be smaller."""
        return self.dispersion(value)

    def control_scales(self, constants: Constants, xp: ModuleType) -> dict[str, Any]:
        """For each control and for "surplus", a factor that gives one step a spread near 1."""
        return dict.fromkeys((*self.control_names, "surplus"), 1.0)

    def ebn0_db(self, snr: Any, rate: Any) -> Any:
        """Eb/N0 in dB, at a rate in bits per channel use."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.divide(snr, np.multiply(rate, 1 if self.is_complex else 2)))

    @property
    def has_posterior(self) -> bool:
        return self.matched

    def check_posterior(self, value: Any) -> None:  # noqa: B027
        """Raise if e^i times the prior proves not to be the posterior at this value."""

    def lattice(self, value: Any) -> Any:
        """A `lattices.Lattice` on which the law of τ follows exactly, or None."""
        return None

    def description(self) -> str | dict[str, Any]:
        """For run files: a name, or an object whose "kind" is the file that can `build` it."""
        return self.name

    @cached_property
    def _identity(self) -> Any:
        return type(self), json.dumps(self.description())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelModel) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return self.name


def rounding_margin(n: Array) -> Array:
    """How far rounding may move a surplus in n steps. Values this close count as equal."""
    return jnp.minimum(2 * float(jnp.finfo(n.dtype).eps) * (n + 8), 1e-3)


class Tails(NamedTuple):
    """ln S₁ and ln S₂, with a bound on the sum of their errors.

    They are the chances, given the output, that the sent word and a rival are no closer to it
    than the word in hand.
    """

    sent: Array
    rival: Array
    margin: Array

    @property
    def correction(self) -> Array:
        return self.rival - self.sent


class KnownTails(ChannelModel):
    """A channel on which the law of a word's distance is known, as the paper's rule needs."""

    first_step_is_irregular = False  # whether a farther word can outscore a closer one at n = 1

    @abstractmethod
    def tails(self, constants: Constants, at: Position) -> Tails:
        """To the precision of the floats."""

    @abstractmethod
    def tail_ceiling(self, constants: Constants, at: Position) -> Array:
        """A cheap upper bound on −ln S₁."""

    def estimated_tails(self, constants: Constants, at: Position) -> Tails | None:
        """A cheaper form of `tails` with a margin, if there is one."""
        return None

    def log_hazard(self, constants: Constants, at: Position) -> Array:
        """Where words may tie: ln of the chance that the sent word does, if it is no closer."""
        raise NotImplementedError(f"{self.label} gives no hazard")

    def surplus_at_zero(self, at: Position) -> Array:
        """Where words cannot tie: the surplus of a word at distance 0."""
        raise NotImplementedError(f"{self.label} gives no surplus at distance 0")
