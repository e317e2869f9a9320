"""The one number that sets a channel's quality, and that a curve may sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks
from ..support.lazy import jax, jnp
from ..support.naming import valued


def to_db(snr: Any) -> Any:
    """Convert to dB, rounded so that a value typed in dB comes back as typed."""
    return np.round(10 * np.log10(snr), 10) + 0.0


def from_db(snr_db: float, name: str = "snr_db") -> float:
    if not checks.MIN_SNR_DB <= snr_db <= checks.MAX_SNR_DB:
        raise ValueError(
            f"{valued(name, f'{snr_db:g}')} is outside the limits of {checks.MIN_SNR_DB} to "
            f"{checks.MAX_SNR_DB} dB"
        )
    return float(10 ** (snr_db / 10))


def moved_probability(p: Any, step: Any) -> Any:
    """Add `step` to the log odds of p."""
    return jax.nn.sigmoid(jnp.log(p) - jnp.log1p(-p) + step)


@dataclass(frozen=True)
class Parameter:
    """What the argument `snr` holds on one kind of channel."""

    name: str  # in run files and messages
    column: str  # in tables and flags, where an SNR is in dB
    check: Callable[[Any], Any]
    limits: tuple[float, float]  # for a traced value, which `check` cannot read

    @property
    def in_db(self) -> bool:
        return self.column == "snr_db"

    def displayed(self, value: Any) -> Any:
        return to_db(value) if self.in_db else value

    def cell(self, value: Any) -> dict[str, float]:
        """Return its column of a table's row, which is empty if there is no value."""
        return {} if value is None else {self.column: float(self.displayed(value))}

    def moved(self, value: Any, step: Any) -> Any:
        """Move a traced value along a scale on which the mean length changes gently."""
        return value * jnp.exp(step) if self.in_db else moved_probability(value, step)

    def describe(self, value: float | None) -> str:
        if value is None:
            return ""
        return f"{to_db(value):g} dB" if self.in_db else f"{self.name} {value:g}"


def _nothing(value: Any) -> None:
    if value is not None:
        raise ValueError(
            f"snr = {checks.shown(value)} has no meaning on a Discrete channel, whose matrix says "
            "everything: pass snr=None"
        )


def _optional_snr(value: Any) -> float | None:
    return None if value is None else checks.snr(value)


_SNR_LIMITS = checks.MIN_SNR, checks.MAX_SNR
SNR = Parameter("snr", "snr_db", checks.snr, _SNR_LIMITS)
OPTIONAL_SNR = Parameter("snr", "snr_db", _optional_snr, _SNR_LIMITS)
NO_PARAMETER = Parameter("snr", "", _nothing, (np.inf, -np.inf))


def probability_parameter(name: str, useless: float) -> Parameter:
    """Describe a parameter from 0 to 1, at whose value `useless` the channel has no capacity."""

    def check(value: Any) -> float:
        if checks.probability(name, value) == useless:
            raise ValueError(
                f"{valued(name, value)} leaves the channel no capacity, so no message gets "
                "through: use another value"
            )
        return float(value)

    return Parameter(name, name, check, (0, 1))
