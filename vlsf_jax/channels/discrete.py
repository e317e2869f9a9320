"""A discrete memoryless channel, given by its transition matrix."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..laws.step_law import Points, log_ratio, matrix_points
from ..numerics import Floats
from ..numerics.streams import RandomStream, uniform
from ..support import checks
from ..support.lazy import Array, jnp
from ..support.naming import argument
from .model import ChannelUse, KnownLaw
from .parameters import NO_PARAMETER
from .parts.alphabet import MAX_LETTERS, Alphabet, FiniteStep, Reception, thresholds
from .parts.tilting import Tilt, Tilted
from .step import Constants, Step

MAX_ENTRIES = 2**20
_ROUNDED = 0.05  # how far from 1 a sum of probabilities may lie, when they have few digits


def _checked_matrix(matrix: Any) -> Floats:
    try:
        array = np.asarray(matrix)
    except ValueError:
        raise ValueError("matrix has rows of different lengths: fill them with zeros") from None
    if array.ndim != 2 or not array.size or len(array) > MAX_LETTERS or array.size > MAX_ENTRIES:
        raise ValueError(
            f"{argument('matrix')} must have a row for each of up to {MAX_LETTERS:,} inputs, a "
            f"column for each output and at most {MAX_ENTRIES:,} entries, got shape {array.shape}"
        )
    checks.at_least("each entry of matrix", array, 0)
    sums = array.sum(axis=1, dtype=float)
    row = int(np.abs(sums - 1).argmax())
    if abs(sums[row] - 1) > 1e-6:
        remedy = "divide each row by its sum"
        if np.abs(array.sum(axis=0) - 1).max() < min(abs(sums[row] - 1), _ROUNDED):
            remedy = "its columns sum to about 1, but rows are inputs, so transpose it"
        elif abs(sums[row] - 1) < _ROUNDED:
            remedy = f"give more digits, or {remedy}"
        raise ValueError(
            f"each row of {argument('matrix')} must sum to 1, but row {row} sums to "
            f"{sums[row]:.9g}: {remedy}"
        )
    return array.astype(float)


def _rows_are_alike(law: Floats, densities: Floats) -> bool:
    """Whether every input gives i the same law."""
    order = np.lexsort((law, densities.round(9)))
    masses, values = (np.take_along_axis(x, order, axis=1) for x in (law, densities))
    return np.allclose(masses, masses[0], 1e-12, 0) and np.allclose(values, values[0], 0, 1e-12)


class Discrete(KnownLaw):
    """The channel with P(Y = y | X = x) = matrix[x, y]. It has no SNR: pass `snr=None`.

    Args:
        matrix: A row for each input, which sums to 1.
        probabilities: The input's law. It is uniform by default.

    Examples:
        >>> from vlsf_jax import bounds
        >>> z_channel = Discrete([[1, 0], [0.3, 0.7]])
        >>> print(f"{bounds.capacity(None, channel=z_channel):.4f} bits")
        0.4934 bits
    """

    parameter = NO_PARAMETER
    use = ChannelUse("one input letter to a channel use")
    cost, tilt_cost = 3, 1
    on_lattice = tilts_every_step = True

    def __init__(self, matrix: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        given = _checked_matrix(matrix)
        prior = checks.distribution("probabilities", probabilities, len(given))
        listed = None if probabilities is None else np.ravel(probabilities).tolist()
        self._given = {"matrix": given.tolist(), "probabilities": listed}
        self.name = "Discrete({} inputs, {} outputs)".format(*given.shape)
        self.label = "{} × {} matrix".format(*given.shape)

        law = given / given.sum(axis=1, keepdims=True)
        joint = prior[:, None] * law
        self._alphabet = Alphabet.of_indices(prior)
        self._pairs = inputs, outputs = np.nonzero(joint)
        self._masses = joint[self._pairs]
        self._densities = np.full(law.shape, -np.inf)
        self._densities[self._pairs] = log_ratio(law[inputs, outputs], joint.sum(axis=0)[outputs])

        possible = self._densities[self._pairs]
        self._information = float(self._masses @ possible)
        self._variance = float(self._masses @ (possible - self._information) ** 2)
        if np.ptp(law[prior > 0], axis=0).max() < 1e-7 and self._information < 1e-14:
            raise ValueError(
                "matrix has no capacity with this input, because the rows in use are all equal: "
                "no message gets through"
            )
        self.singular = np.allclose(possible, self._densities.max(axis=0)[outputs])
        self._law, self._prior, self.letters = law, prior, len(law)
        self.symmetric = bool(prior.all()) and _rows_are_alike(law, self._densities)

    def description(self) -> dict[str, Any]:
        return {"kind": "discrete", **self._given}

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        return Constants(self._information, None)

    def dispersion(self, value: Any) -> float:
        return self._variance

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        return matrix_points(self._law, self._prior, power)

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        starts = thresholds(self._masses)
        method = "compare_all" if starts.size <= 8 else "scan_unrolled"
        pair = jnp.searchsorted(starts, stream.bits()[0], side="right", method=method) - 1
        return self._step_of(constants, pair)

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        densities = jnp.asarray(self._densities[self._pairs], float)
        ends = jnp.cumsum(
            jnp.exp(jnp.asarray(np.log(self._masses), float) - tilt.slope * densities)
        )
        pair = jnp.searchsorted(
            ends[:-1], uniform(stream.bits()[0]) * ends[-1], method="scan_unrolled"
        )
        return self._step_of(constants, pair), jnp.log(ends[-1]) + tilt.slope * densities[pair]

    def _step_of(self, constants: Constants, pair: Array) -> Step:
        output = jnp.asarray(self._pairs[1], "i4")[pair]
        sent = jnp.asarray(self._densities[self._pairs], float)[pair]
        densities = jnp.asarray(self._densities, float)
        reception = Reception(self._alphabet, sent, lambda index: densities[index][output])
        return FiniteStep([reception], constants.information)


def build(description: dict[str, Any]) -> Discrete:
    return Discrete(description["matrix"], description["probabilities"])
