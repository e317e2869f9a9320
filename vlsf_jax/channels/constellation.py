"""A finite set of signal points in Gaussian noise: PAM, PSK, QAM or your own."""

import math
from functools import lru_cache, partial
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..laws.step_law import Points
from ..numerics import Floats
from ..numerics.elementary import total
from ..numerics.streams import RandomStream, uniform
from ..support import checks
from ..support.lazy import Array, jnp
from ..support.naming import argument, valued
from .model import COMPLEX_USE, REAL_USE
from .parts.alphabet import MAX_LETTERS, Alphabet, FiniteStep, Reception
from .parts.densities import Gains, SymbolLaw, finite_symbol
from .parts.modem import GrayModem
from .parts.quadrature import density_moments
from .parts.signal import Disturbance, Mismatch, Signal
from .parts.tilting import Tilt, Tilted, pick
from .step import Constants, Step

_GRID, _GRID_STEP = 26, 0.8  # of tilted noise, out to where its tail is 1e-23
_NEVER_SENT = 1e-100  # a rarer point could be scaled beyond the floats
_TURN = np.exp(0.4j)  # so that no decision boundary runs along a row of quadrature nodes


def _checked_points(points: Any) -> NDArray[Any]:
    array = checks.flattened(np.asarray(points))
    if array.dtype.kind not in "iufc":
        raise TypeError(
            f"{argument('points')} must hold real or complex numbers, got {checks.shown(points)}"
        )
    if array.ndim != 1 or array.size > MAX_LETTERS:
        raise ValueError(
            f"{argument('points')} must be a flat list of at most {MAX_LETTERS:,} numbers, got "
            f"shape {array.shape}: write a point of the plane as a complex number"
        )
    if array.size < 2:
        raise ValueError(
            f"{valued('points', str(array.tolist()))} has no capacity: give at least two"
        )
    if not np.isfinite(array).all():
        raise ValueError(
            f"{argument('points')} must be finite, got {array[~np.isfinite(array)][0]}"
        )
    return array.astype(complex if array.dtype.kind == "c" else float)


def _merged(points: NDArray[Any], prior: Floats) -> tuple[NDArray[Any], Floats]:
    """List each point once, in the order given, with the probabilities of its copies added."""
    _, first, which = np.unique(points, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return points[first[order]], np.bincount(which, prior)[order].astype(float)


def _log_ratio(amplitude: Any, sent: Any, noise: Any, other: Any) -> Any:
    """ln W(y|other) − ln W(y|sent), from the noise, so that a high SNR cancels nothing."""
    terms = []
    for x, z, x_other in zip(sent, noise, other, strict=True):
        if isinstance(x, float) and isinstance(x_other, float) and x == x_other:
            continue  # known when compiling, which spares BPSK half its exponentials
        gap = amplitude * (x - x_other)
        terms.append(-gap * (z + gap / 2))
    return total(terms) if terms else 0.0


class Constellation(Signal):
    """Y = √snr·X + Z, where X is drawn from `points`, scaled so that E|X|² = 1.

    With real points, a channel use is a real symbol, Z ~ N(0, 1) and snr = 2·Es/N0. With complex
    points it is a complex symbol, Z ~ CN(0, 1) and snr = Es/N0.

    Args:
        points: Up to 1,024 numbers. They are scaled, but not centred. The probabilities of a
            repeated point are added.
        probabilities: One for each point. They are equal by default.

    Examples:
        >>> from vlsf_jax import bounds
        >>> shaped = Constellation([-3, -1, 1, 3], [0.2, 0.3, 0.3, 0.2])
        >>> print(f"{bounds.capacity(10.0, channel=shaped):.3f} bits")
        1.621 bits
    """

    _copies = 1  # independent letters in a symbol: square QAM is two PAMs

    def __init__(self, points: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        given = _checked_points(points)
        prior = checks.distribution("probabilities", probabilities, given.size)
        distinct, prior = _merged(given, np.where(prior < _NEVER_SENT, 0, prior))
        if np.count_nonzero(prior) < 2:
            raise ValueError(
                "points and probabilities put all the mass on one point, which has no capacity"
            )
        self._given: dict[str, Any] = {
            "real": given.real.tolist(),
            "imag": given.imag.tolist() if np.iscomplexobj(given) else None,
            "probabilities": None if probabilities is None else np.ravel(probabilities).tolist(),
        }
        self.use = COMPLEX_USE if np.iscomplexobj(given) or self._copies == 2 else REAL_USE
        self.name = f"Constellation({given.size} points)"
        self.label = f"{given.size}-point constellation"

        used, prior = distinct[prior > 0], prior[prior > 0]
        used = used / np.abs(used).max()  # first, so that the power cannot overflow
        used = used / math.sqrt(self._copies * prior @ np.abs(used) ** 2)
        columns = [used.real, used.imag] if np.iscomplexobj(used) else [used]
        self._alphabet = Alphabet(np.column_stack(columns), prior)
        self.cost, self.letters = 1 + self._copies * used.size // 3, distinct.size**self._copies
        self.tilts_every_step = len(columns) == 1
        self.mirrored = bool(np.abs(used[:, None] - used.conj()).min(axis=0).max() < 1e-12)
        is_uniform = probabilities is None and distinct.size == given.size
        self.mirrored &= is_uniform or not np.iscomplexobj(used)

    def description(self) -> str | dict[str, Any]:
        return {"kind": "constellation", **self._given}

    def _in_complex_noise(self, snr: Any) -> Any:
        """The SNR of a complex symbol that has the same amplitude over the noise's deviation."""
        return snr if self.use.is_complex else snr / 2

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        snr = self._in_complex_noise(value)
        moments = _moments(self, snr) if xp is np else self.faded_moments(snr, None, xp)
        return Constants(moments[0], snr)

    def dispersion(self, value: Any) -> float:
        return float(_moments(self, self._in_complex_noise(value))[1])

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        return FiniteStep(
            self._receptions(constants.parameters, None, stream), constants.information
        )

    def tilted_step(self, constants: Constants, stream: RandomStream, tilt: Tilt) -> Tilted:
        """In one dimension, the noise is picked from an even grid at a random offset.

        The grid's total weight hardly depends on the offset, and it reaches the rarest noise.
        """
        if self._alphabet.values.shape[1] > 1:
            return super().tilted_step(constants, stream, tilt)
        letter_stream, *noise_stream = stream.split(1 + self._copies)
        amplitude, receptions, log_weights = jnp.sqrt(2 * constants.parameters), [], []

        def received(letter: Any, noise: Array) -> Reception:
            return Reception.from_ratios(
                self._alphabet, partial(_log_ratio, amplitude, (letter,), (noise,)), bounded=True
            )

        for letter, part in zip(self._symbol(letter_stream), noise_stream, strict=True):
            offset_bits, pick_bits = part.bits()
            first = (uniform(offset_bits) - _GRID / 2) * _GRID_STEP
            grid = first[None] + _GRID_STEP * jnp.arange(_GRID, dtype=float).reshape(
                (-1,) + (1,) * first.ndim
            )
            on_grid = received(letter if self.symmetric else letter[None], grid).sent
            picked, log_sum = pick(-grid * grid / 2 - tilt.slope * on_grid, pick_bits)
            receptions.append(received(letter, first + _GRID_STEP * picked.astype(float)))
            log_weights.append(log_sum + tilt.slope * receptions[-1].sent)
        cell = self._copies * math.log(_GRID_STEP / math.sqrt(2 * math.pi))
        return FiniteStep(receptions, constants.information), total(log_weights) + cell

    def _symbol(self, stream: RandomStream) -> tuple[Any, ...]:
        """The coordinates of a symbol from the prior. If all are alike, the first serves."""
        if self.symmetric:
            return tuple(self._alphabet.values[0].tolist()) * self._copies
        letters = (
            self._alphabet.draw(bits, lambda value: value) for bits in stream.bits()[: self._copies]
        )
        return tuple(coordinate for letter in letters for coordinate in letter)

    def faded_step(self, snr: Array, disturbance: Disturbance | None, stream: RandomStream) -> Step:
        return FiniteStep(self._receptions(snr, disturbance, stream), 0.0)

    def _receptions(
        self, snr: Array, disturbance: Disturbance | None, stream: RandomStream
    ) -> list[Reception]:
        noise_stream, letter_stream = stream.split(2)
        noise, alphabet = noise_stream.normals(), self._alphabet
        symbol, matched = self._symbol(letter_stream), disturbance is None
        if disturbance is not None:
            noise = disturbance.added((*symbol, 0.0)[:2], noise, math.sqrt(2))
        width, receptions = alphabet.values.shape[1], []
        for start in range(0, len(symbol), width):
            part = slice(start, start + width)
            log_ratio = partial(_log_ratio, jnp.sqrt(2 * snr), symbol[part], noise[part])
            # The ratio is at most e^(|noise|²/2), and the stream keeps that below e^23.
            receptions.append(Reception.from_ratios(alphabet, log_ratio, bounded=matched))
        return receptions

    def faded_moments(self, snr: Any, mismatch: Mismatch | None, xp: ModuleType) -> Any:
        cases = self._cases(power_matters=mismatch is not None)
        return self._copies * density_moments(self._alphabet, cases, xp.sqrt(2 * snr), mismatch, xp)

    def density_points(self, value: Any, power: float, fine: bool) -> Points:
        work = 100_000 if self._alphabet.values.shape[1] > 1 else 2_000_000
        return self.unfaded_points(self._in_complex_noise(value), power, work // (1 if fine else 3))

    def symbol_law(self, power: float, gains: Gains, work: int) -> SymbolLaw:
        alphabet, prior = self._alphabet, self._alphabet.probabilities
        if alphabet.values.shape[1] > 1:
            turned = (alphabet.values @ [1, 1j]) * _TURN
            alphabet = Alphabet(np.column_stack([turned.real, turned.imag]), prior)
        sent, copies = alphabet.values, self._copies
        if copies == 2 and np.any(gains.actual.imag):  # an error in the phase mixes QAM's halves
            sent, copies = np.array(list(product(sent[:, 0], repeat=2))), 1
            # The four quadrants are alike.
            prior = 4.0 * ((sent[:, 0] > 0) & (sent[:, 1] >= 0)) + ~sent.any(axis=1)
        elif self.symmetric:
            prior = np.eye(prior.size)[0]
        cases = prior[prior > 0] / prior.sum()
        law = finite_symbol(alphabet, sent[prior > 0], cases, gains, power, work)
        return law._replace(copies=copies)

    def _cases(self, power_matters: bool) -> Floats:
        """Rows of weight, symbol power and sent letter, as `density_moments` takes them."""
        letters, prior = self._alphabet.values, self._alphabet.probabilities
        if self.symmetric:
            return np.array([[1.0, 1.0, *letters[0]]])
        power = (letters**2).sum(axis=1)
        if self._copies == 1 or not power_matters:
            return np.column_stack([prior, power, letters])
        # The other half of a QAM symbol adds its power. Signs make no difference.
        sizes, which = np.unique(np.abs(letters[:, 0]), return_inverse=True)
        weights = np.bincount(which, prior)
        this, other = np.indices((sizes.size, sizes.size)).reshape(2, -1)
        power = sizes[this] ** 2 + sizes[other] ** 2
        return np.column_stack([weights[this] * weights[other], power, sizes[this]])


@lru_cache(maxsize=4096)
def _moments(channel: Constellation, snr: float) -> Any:
    return channel.faded_moments(snr, None, np)


def _cross(size: int) -> NDArray[Any]:
    """Cross QAM: a square of 6 × 6 blocks, less the four at its corners."""
    side = 6 * math.isqrt(size // 32)
    real, imag = np.meshgrid(*[np.arange(1 - side, side, 2)] * 2)
    return np.asarray((real + 1j * imag)[np.minimum(abs(real), abs(imag)) < 2 * side // 3])


class _Named(Constellation):
    def __init__(self, name: str) -> None:
        size, family = {"bpsk": ("2", "pam"), "qpsk": ("4", "qam")}.get(
            name, (name[:-3], name[-3:])
        )
        count = math.isqrt(int(size)) if family == "qam" else int(size)
        self._copies = 2 if family == "qam" and count**2 == int(size) else 1
        self.symmetric = self.input_is_optimal = family == "psk" or count == 2
        if family == "psk":
            super().__init__(np.exp(2j * np.pi * np.arange(count) / count))
        elif family == "qam" and self._copies == 1:
            super().__init__(_cross(int(size)))
        else:
            super().__init__(np.arange(1 - count, count, 2))
        self.name = name
        self.label = f"{size}-{family.upper()}" if name[0].isdigit() else name.upper()

    def description(self) -> str:
        return self.name

    def with_binary_input(self) -> Constellation | None:
        return self if self.name in ("bpsk", "qpsk") else None

    def modem(self) -> GrayModem | None:
        levels, dimensions = self._alphabet.values.shape
        if dimensions > 1 or levels.bit_count() > 1:
            return None
        return GrayModem(levels.bit_length() - 1, self._copies)


def build(description: str | dict[str, Any]) -> Constellation:
    if isinstance(description, str):
        return _Named(description)
    points = np.array(description["real"], float)
    if description["imag"] is not None:
        points = np.array(list(map(complex, points, description["imag"])))
    return Constellation(points, description["probabilities"])
