"""A finite-input channel of your own, from a sampler and a log-likelihood."""

import copy
import hashlib
import math
import random
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from ..numerics.streams import RandomStream
from ..support import checks
from ..support.lazy import Array, jax, jnp
from ..support.runtime import in_double, is_traced
from .model import ChannelModel, ChannelUse, MetricKind
from .parameters import OPTIONAL_SNR
from .parts.alphabet import MAX_LETTERS, Alphabet, FiniteStep, Reception
from .parts.sampled_moments import SAMPLES, sampled_moments, traced_moments
from .step import Constants, Step

_PROBED_USES = 4096


class Channel(ABC):
    """Subclass this, and write both methods in JAX for a single channel use.

    Attributes:
        inputs: Up to 1,024 input symbols. Each may be a number or an array.
        probabilities: One for each input. They are equal by default.

    Examples:
        >>> import vlsf_jax
        >>> class Laplace(Channel):
        ...     inputs = [-1.0, 1.0]
        ...
        ...     def sample(self, key, x, snr):
        ...         return jnp.sqrt(2 * snr) * x + jax.random.laplace(key)
        ...
        ...     def log_likelihood(self, y, x, snr):
        ...         return -jnp.abs(y - jnp.sqrt(2 * snr) * x)
        >>> r = vlsf_jax.simulate(0, 20_000, 2**30, 1.0, 1e-3, channel=Laplace())
        >>> print(f"{r.mean:.0f} channel uses")
        76 channel uses
    """

    inputs: Any
    probabilities: Any = None

    @abstractmethod
    def sample(self, key: Array, x: Array, snr: Any) -> Any:
        """The output for the input x, from a JAX key: an array, or a tuple of them.

        `snr` is the caller's linear SNR, or None if the caller passed None.
        """

    @abstractmethod
    def log_likelihood(self, y: Any, x: Array, snr: Any) -> Array:
        """ln W(y|x) as one number, or −inf. A term that does not depend on x may be left out."""


def _digest(*values: Any) -> str:
    """The same for equal numbers, whether they come in lists or in arrays of any size."""

    def plain(value: Any) -> Any:
        return np.asarray(value).tolist() if hasattr(value, "__array__") else value

    return hashlib.sha256(repr(jax.tree.map(plain, values)).encode()).hexdigest()[:16]


def _global_random_states() -> Any:
    return random.getstate(), _digest(np.random.get_state())  # noqa: NPY002


class _UserModel(ChannelModel):
    parameter, metric_kind, on_lattice = OPTIONAL_SNR, MetricKind.UNVERIFIED, True
    use = ChannelUse("one input symbol to a channel use")

    _fingerprint: str | None  # of what its methods do. Run files up to version 6 have none.

    def __init__(self, name: str, digest: str) -> None:
        self.name = self.label = name
        self._digest = digest  # of its attributes

    def description(self) -> dict[str, Any]:
        known = {"fingerprint": self._fingerprint} if self._fingerprint else {}
        return {"kind": "user", "name": self.name, "digest": self._digest, **known}

    def pools_with(self, other: ChannelModel) -> bool:
        if not isinstance(other, _UserModel):
            return False
        fingerprints = {self._fingerprint, other._fingerprint} - {None}
        return (self.name, self._digest) == (other.name, other._digest) and len(fingerprints) < 2


class StoredChannel(_UserModel):
    """What a run file keeps of a user's channel: enough to show and merge, but not to run."""

    def _missing(self, *arguments: Any, **options: Any) -> Any:
        raise LookupError(f"a run file does not hold the code of the channel {self.name}")

    constants = step = dispersion = _missing


class UserChannel(_UserModel):
    """A `Channel` as it is now. Changing the original later does not change this."""

    def __init__(self, channel: Channel) -> None:
        name = type(channel).__name__
        if is_traced(*jax.tree.leaves(vars(channel))):
            raise TypeError(f"{name} holds a traced value: only snr may vary under jit and vmap")
        self._channel = copy.deepcopy(channel)
        inputs = np.array(getattr(channel, "inputs", []))
        is_numeric_list = inputs.dtype.kind in "biufc" and inputs.ndim > 0
        if not is_numeric_list or not 2 <= len(inputs) <= MAX_LETTERS:
            raise ValueError(
                f"{name}.inputs must list 2 to {MAX_LETTERS:,} numbers or equal-shaped arrays, got "
                f"{checks.shown(getattr(channel, 'inputs', None))}"
            )
        prior = checks.distribution(f"{name}.probabilities", channel.probabilities, len(inputs))
        self._inputs, self._alphabet = inputs, Alphabet.of_indices(prior)
        self.cost, self.letters = 8 + len(inputs), len(inputs)
        attributes = {
            attribute: getattr(channel, attribute)
            for attribute in dir(channel)
            if attribute[0] != "_" and not callable(getattr(channel, attribute))
        }
        super().__init__(name, _digest(attributes))

    def _use(self, key: Array, index: Array, snr: Any) -> Array:
        """One channel use: ln W(y|x) at each input x, less its value at the one that was sent."""
        width = jax.dtypes.canonicalize_dtype(self._inputs.dtype)
        inputs, name = jnp.asarray(self._inputs.astype(width)), self.name
        output = self._channel.sample(key, inputs[index], snr)

        def log_likelihood(x: Array) -> Array:
            value = jnp.asarray(self._channel.log_likelihood(output, x, snr))
            if value.shape != () or jnp.iscomplexobj(value):
                raise ValueError(
                    f"{name}.log_likelihood must return one real number, got shape {value.shape} "
                    f"and type {value.dtype}: it sees one output and one input, so sum over parts"
                )
            return value.astype(float)

        values = jax.vmap(log_likelihood)(inputs)
        return values - values[index]

    def _traced(self, snr: Any) -> tuple[str, str]:
        key, index = jax.eval_shape(jax.random.key, 0), jax.ShapeDtypeStruct((), "i4")
        # A new function each time, or JAX would answer from its cache.
        traced = jax.make_jaxpr(lambda *arguments: self._use(*arguments))(key, index, snr)
        uses_key = any(x is traced.jaxpr.invars[0] for eq in traced.jaxpr.eqns for x in eq.invars)
        if not uses_key and self._is_uncertain(None if snr is None else 1.0):
            raise self._frozen_noise()
        return str(traced.jaxpr), _digest(traced.consts)

    def _is_uncertain(self, snr: float | None) -> bool:
        """Whether the log-likelihood expects noise. Without any, it would give only 0 and −inf."""
        ratios = in_double(lambda: np.asarray(self._use(jax.random.key(0), jnp.int32(0), snr)))
        return bool(np.any(np.isfinite(ratios) & (np.abs(ratios) > 1e-6)))

    def _frozen_noise(self) -> ValueError:
        return ValueError(
            f"{self.name}.sample does not draw all its noise from its key, so every channel use "
            "would get the same: use jax.random with the key, and not np.random"
        )

    def _not_jax(self, error: Exception) -> TypeError:
        return TypeError(
            f"{self.name} needs a plain number where JAX passes a traced one "
            f"({type(error).__name__}): use jax.numpy, jax.scipy and jax.random in place of NumPy, "
            "SciPy and math, and jax.numpy.where in place of `if`"
        )

    @cached_property
    def _identity(self) -> Any:
        """The traced code, since a global or a class attribute may differ from the last call."""
        snr, before = jax.ShapeDtypeStruct((), "f4"), _global_random_states()
        try:
            traced = self._traced(snr)
        except TypeError as error:  # it may take only None
            try:
                traced, snr = self._traced(None), None  # type: ignore[assignment]
            except TypeError:
                if isinstance(error, jax.errors.JAXTypeError):
                    raise self._not_jax(error) from error
                raise error from None
        if _global_random_states() != before or self._traced(snr) != traced:
            raise self._frozen_noise()
        numbers = self._alphabet.values, self._alphabet.probabilities
        return self.name, self._digest, traced, _digest(numbers), snr is None

    @cached_property
    def _fingerprint(self) -> str:  # type: ignore[override]
        return _fingerprint_of(self)

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        key_stream, letter_stream = stream.split(2)
        (index,) = self._alphabet.draw(letter_stream.bits()[0], lambda value: value)
        words = jnp.stack(key_stream.bits(), axis=-1).reshape(-1, 2)
        keys = jax.random.wrap_key_data(words, impl="threefry2x32")
        use = jax.vmap(self._use, in_axes=(0, 0, None), out_axes=1)
        ratios = use(keys, index.ravel(), constants.parameters).reshape(-1, *index.shape)
        reception = Reception.from_ratios(self._alphabet, lambda at: ratios[at], bounded=False)
        return FiniteStep([reception], constants.information)

    def _moments(self, value: float | None) -> tuple[float, float]:
        hash(self)  # which checks the user's code
        try:
            mean, variance = sampled_moments(self, value)
        except jax.errors.JAXTypeError as error:
            raise self._not_jax(error) from error
        except TypeError as error:
            if value is None:
                raise TypeError(f"{self.name} failed with snr=None: pass an SNR") from error
            raise
        if not math.isfinite(mean + variance):
            raise ValueError(
                f"{self.name}.log_likelihood gave NaN, +inf, or −inf for the input that was sent, "
                f"at snr = {value}: check it against {self.name}.sample"
            )
        return mean, variance

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        if xp is np:
            mean, variance = self._moments(value)
        else:
            mean, variance = traced_moments(self, value)
        # A mean that the sample cannot tell from 0, or from its own rounding, counts as none.
        negligible = abs(mean) < 3 * xp.sqrt(variance / SAMPLES) + 1e-12
        return Constants(xp.where(negligible, 0.0, mean)[()], value)

    def dispersion(self, value: Any) -> float:
        return self._moments(value)[1]


@lru_cache(maxsize=64)
def _fingerprint_of(channel: UserChannel) -> str:
    """Hash the log-likelihoods of fixed channel uses, rounded so that all processors agree."""
    takes_only_none = channel._identity[-1]

    def ratios() -> Any:
        index = jnp.arange(_PROBED_USES, dtype="i4")
        words = jnp.stack([index, 0 * index], axis=1).astype("u4")
        keys = jax.random.wrap_key_data(words, impl="threefry2x32")
        snr = None if takes_only_none else np.geomspace(0.1, 100, _PROBED_USES)
        return np.asarray(jax.jit(jax.vmap(channel._use))(keys, index % int(channel.letters), snr))

    rounded = np.nan_to_num(in_double(ratios).round(4)) + 0.0
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]


def build(description: dict[str, Any]) -> ChannelModel:
    channel = StoredChannel(description["name"], description["digest"])
    channel._fingerprint = description.get("fingerprint")
    return channel
