"""Fading whose gains hold for a whole message. Given them, the channel does not fade."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ..laws.gain_mixture import GainMixture
from ..laws.step_law import Points
from ..numerics.streams import RandomStream
from ..support import checks
from ..support.lazy import jnp
from .fading import Fading
from .lookup import stored_channel
from .model import ChannelModel
from .parts.densities import normal_nodes
from .parts.modem import Modem
from .parts.signal import Signal
from .step import Constants, Step


@dataclass(frozen=True)
class _Unfaded:
    """The channel at each Es/N0 that the gains can give it."""

    signal: Signal
    on_sphere: bool = False  # whether a Gaussian input is replaced by words of equal energy

    def moments(self, snr: float) -> Any:
        mean, variance = self.signal.faded_moments(snr, None, np)
        return mean, 1 - (1 + snr) ** -2 if self.on_sphere else variance

    def points(self, snr: float, power: float, fine: bool) -> Points:
        if not self.on_sphere:
            return self.signal.density_points(
                snr * (1 if self.signal.use.is_complex else 2), power, fine
            )
        # Every such word gives i one law: that of the word with the same value in each dimension.
        noise, masses = normal_nodes(20_001 if fine else 7001)
        rest = (snr + 2 * math.sqrt(snr) * noise - snr * noise**2) / (1 + snr)
        return Points.of((math.log1p(snr) + rest) / 2, masses, copies=2)


class QuasiStatic(ChannelModel):
    """Y = H·√snr·X + CN(0, I), with one vector of gains H for the whole message.

    The receiver knows H, whose law is as in `Fading`. A deep fade can delay a message without
    limit, so every question needs a deadline: ask `harq`, `meet_deadline`, a fixed-length bound, or
    `simulate` with `max_steps`. It runs random codes under the threshold rule.

    Args:
        constellation: The input: a name such as "qpsk" or "complex-gaussian", or a `Constellation`.
        antennas: Receive antennas, from 1 to 64. snr is the mean Es/N0 at one of them.
        k_factor: The Rician factor, linear and not in dB. 0 is Rayleigh fading.

    Examples:
        >>> from vlsf_jax import simulate
        >>> r = simulate(0, 100_000, 2**64, 10.0, 1e-9, channel=QuasiStatic("qpsk"), max_steps=400)
        >>> print(f"{r.late:.0%} are late")
        2% are late
    """

    needs_deadline, use = True, Fading.use

    def __init__(self, constellation: Any, antennas: int = 1, k_factor: float = 0) -> None:
        fast = self._fast = Fading(constellation, antennas=antennas, k_factor=k_factor)
        self.gain, self.cost, self.letters, self.may_tie = (
            fast.gain,
            fast.cost,
            fast.letters,
            fast.may_tie,
        )
        self.name = f"QuasiStatic({fast._signal.name}, {fast._gain_arguments})"
        self.label = f"quasi-static {fast._label_without_block}"

    def description(self) -> dict[str, Any]:
        return self._fast.description() | {"kind": "quasi_static"}

    def constants(self, value: Any, xp: ModuleType) -> Constants:
        """C is the mean over the gains. It only centres the walk."""
        return self._fast.constants(value, xp)

    def dispersion(self, value: Any) -> float:
        return self._fast.dispersion(value)

    def step(self, constants: Constants, stream: RandomStream) -> Step:
        # No step has this counter, so each step of a trajectory draws the same gains.
        gains = stream._replace(
            second=jnp.full((1,) * stream.second.ndim, -2, "i4")
        ).with_new_axis()
        return self._fast.draw_block(constants, None, stream, gains)[0]

    def modem(self) -> Modem | None:
        return self._fast.modem(block=checks.MAX_LENGTH)

    def whole_law(self, value: Any, for_converse: bool = False) -> GainMixture | None:
        signal, gain = self._fast._signal, self._fast.gain
        is_gaussian = signal.letters == math.inf
        if for_converse and not (is_gaussian or signal.symmetric):
            return None
        return GainMixture(
            _Unfaded(signal, for_converse and is_gaussian), gain, gain.antennas * value
        )


def build(description: dict[str, Any]) -> QuasiStatic:
    gains = description["antennas"], description["k_factor"]
    return QuasiStatic(stored_channel(description["input"]), *gains)
