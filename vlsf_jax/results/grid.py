"""The points of a curve."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..channels.model import ChannelModel
from ..rules.rule import Rule
from .setting import Setting


@dataclass(frozen=True)
class Grid:
    """Points run over (channel parameter, eps, bits), with bits fastest."""

    channel: ChannelModel
    rule: Rule
    parameters: tuple[Any, ...]  # what the channel takes as `snr`
    eps: tuple[float, ...]
    bits: tuple[int, ...]
    scalar: tuple[bool, ...] = field(compare=False)  # the axes that results drop

    @classmethod
    def checked(
        cls, channel: ChannelModel, rule: Rule, parameters: Any, eps: Any, bits: Any
    ) -> "Grid":
        named = zip((channel.parameter.name, "eps", "bits"), (parameters, eps, bits), strict=True)
        (parameters, eps, bits), scalar = zip(*(checks.axis(*pair) for pair in named), strict=True)
        checks.points(len(parameters) * len(eps) * len(bits))
        return cls(
            channel,
            rule,
            tuple(map(channel.parameter.check, parameters)),
            tuple(map(checks.eps, eps)),
            tuple(map(checks.bits, bits)),
            scalar,
        )

    @property
    def setting(self) -> Setting:
        return Setting.of(self.channel, self.rule, 1 << max(self.bits))

    @property
    def full_shape(self) -> tuple[int, int, int]:
        return len(self.parameters), len(self.eps), len(self.bits)

    @property
    def size(self) -> int:
        return math.prod(self.full_shape)

    @cached_property
    def points(self) -> list[tuple[float, float, int]]:
        return list(product(self.parameters, self.eps, self.bits))

    @cached_property
    def levels(self) -> NDArray[np.float64]:
        """θ at each (eps, bits), flat. It is the same for every channel parameter."""
        return np.array([self.rule.level(1 << k, eps) for eps in self.eps for k in self.bits])

    def shaped(self, flat: Any) -> Any:
        """An array whose first axis runs over the points, reshaped to the result's axes."""
        flat = np.asarray(flat)
        kept = [size for size, drop in zip(self.full_shape, self.scalar, strict=True) if not drop]
        return flat.reshape(*kept, *flat.shape[1:]) if kept else flat[0]

    def index(self, parameter: float | None, eps: float | None, bits: int | None) -> int:
        """The flat index of one point. An axis with a single value need not be named."""
        names = self.channel.parameter.name, "eps", "bits"
        axes = self.parameters, self.eps, self.bits
        position = []
        for name, values, wanted in zip(names, axes, (parameter, eps, bits), strict=True):
            if wanted is None:
                found = [0] if len(values) == 1 else []
            elif None in values:
                found = []
            else:
                found = np.flatnonzero(np.isclose(values, wanted, rtol=1e-9, atol=0)).tolist()
            if not found:
                problem = "must be given" if wanted is None else f"= {wanted:g} is not on the curve"
                raise ValueError(f"{name} {problem}: choose one of {checks.shown(list(values))}")
            position.append(found[0])
        return int(np.ravel_multi_index(position, self.full_shape))

    def difference(self, other: "Grid") -> str | None:
        """The first setting in which another grid differs, in words."""
        mine, theirs = self.settings(), other.settings()
        for name in mine:
            if name == "channel" and self.channel.name != other.channel.name:
                return f"channel {self.channel.name} against {other.channel.name}"
            if mine[name] != theirs[name]:
                return f"{name} {checks.shown(mine[name])} against {checks.shown(theirs[name])}"
        return None

    def settings(self) -> dict[str, Any]:
        return {
            "channel": self.channel.description(),
            "rule": self.rule.description(),
            self.channel.parameter.name: list(self.parameters),
            "eps": list(self.eps),
            "bits": list(self.bits),
        }
