"""The points of a curve."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..channels.model import ChannelModel
from ..channels.parameters import to_db
from ..numerics import Floats
from ..rules.rule import Rule
from ..support import checks
from ..support.naming import argument, chosen, valued
from .setting import Setting

MAX_CELLS = 1.5e7  # different stopping times, at all the points of a curve together
# Decoders that were corrected since, and so stop at other times. Run files use these names.
SUPERSEDED = {
    "posterior-0.2": "the posterior decoder of version 0.2, which only estimated the weight of "
    "the unlisted words on this channel",
    "ordered-statistics-0.5": "the ordered statistics of version 0.5, which did not weigh the "
    "light words of a user's matrix",
}


def _nearest(name: str, values: Any, wanted: Any) -> int:
    """The tolerance lets a value through that was once a float32."""
    wanted = checks.number(name, wanted)
    gaps = [math.inf if value is None else abs(value - wanted) for value in values]
    if min(gaps) > (1e-5 if name == "snr_db" else 3e-7 * abs(wanted)):
        raise ValueError(
            f"{valued(name, f'{wanted:g}')} is not on the curve: choose one of "
            f"{checks.shown(list(values))}"
        )
    return int(np.argmin(gaps))


def _other_channel(stored: ChannelModel, other: ChannelModel) -> str:
    if stored.name == other.name:
        return f"channel, since {stored.name} has other attributes, entries or methods"
    remedy = f" (to go on with it, give {chosen('metric', 'nearest')})"
    return f"channel {stored.name} against {other.name}" + remedy * (
        stored.with_better_metric() == other
    )


@dataclass(frozen=True)
class Grid:
    """Points run over (channel parameter, eps, bits), with bits fastest."""

    channel: ChannelModel
    rule: Rule
    parameters: tuple[Any, ...]  # what the channel takes as `snr`
    eps: tuple[float, ...]
    bits: tuple[int, ...]
    scalar: tuple[bool, ...] = field(compare=False)  # the axes that results drop
    exact: bool = False  # whether its laws are computed, and not sampled
    method: str = "screened"  # as in `simulate`. Leaps have a random stream of their own.
    superseded: str = ""  # the key in `SUPERSEDED` of a stored run that must not be extended
    # Each value that was asked for but carries nothing, by its place among all of those.
    hopeless: tuple[tuple[int, Any], ...] = field(default=(), compare=False)

    @classmethod
    def checked(
        cls, channel: ChannelModel, rule: Rule, parameters: Any, eps: Any, bits: Any
    ) -> "Grid":
        named = zip((channel.parameter.name, "eps", "bits"), (parameters, eps, bits), strict=True)
        (parameters, eps, bits), scalar = zip(*(checks.axis(*pair) for pair in named), strict=True)
        checks.points(len(parameters) * len(eps) * len(bits))
        values, sizes = tuple(map(channel.parameter.check, parameters)), map(checks.bits, bits)
        errors = tuple(checks.eps(each, *rule.accounting.eps_limits) for each in eps)
        return cls(channel, rule, values, errors, tuple(sizes), scalar)

    @property
    def setting(self) -> Setting:
        return Setting.of(self.channel, self.rule, 1 << max(self.bits))

    @property
    def full_shape(self) -> tuple[int, int, int]:
        return len(self.parameters), len(self.eps), len(self.bits)

    @property
    def asked_parameters(self) -> tuple[Any, ...]:
        values = list(self.parameters)
        for place, value in self.hopeless:
            values.insert(place, value)
        return tuple(values)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of results, which keep the hopeless values and drop the scalar axes."""
        sizes = len(self.asked_parameters), *self.full_shape[1:]
        return tuple(n for n, drop in zip(sizes, self.scalar, strict=True) if not drop)

    @property
    def size(self) -> int:
        return math.prod(self.full_shape)

    @cached_property
    def points(self) -> list[tuple[float, float, int]]:
        return list(product(self.parameters, self.eps, self.bits))

    @cached_property
    def levels(self) -> Floats:
        """θ at each (eps, bits), flat. It is the same for every channel parameter."""
        return np.array([self.rule.level(1 << k, eps) for eps in self.eps for k in self.bits])

    def deviations(self, value: Any) -> Floats:
        """Estimate the standard deviation of τ at each level, in steps."""
        information = self.channel.constants(value, np).information
        return np.asarray(np.sqrt(self.levels * self.channel.dispersion(value) / information**3))

    def shaped(self, flat: Any) -> Any:
        """Reshape an array whose first axis runs over the points to the result's axes."""
        flat, block = np.asarray(flat), len(self.eps) * len(self.bits)
        for place, _ in self.hopeless:
            gap = np.full((block, *flat.shape[1:]), None if flat.dtype == object else np.nan)
            flat = np.concatenate([flat[: place * block], gap, flat[place * block :]])
        return flat.reshape(*self.shape, *flat.shape[1:]) if self.shape else flat[0]

    def _positions(self, bits: Any, snr: Any, snr_db: Any, eps: Any) -> list[list[int]]:
        """Find the wanted values along each axis. None wants them all."""
        parameter = self.channel.parameter
        first = parameter.name, self.parameters, snr
        if snr_db is not None:
            if snr is not None or not parameter.in_db or None in self.parameters:
                raise ValueError(
                    "snr_db goes alone, and only with a channel that has an SNR: use snr for "
                    f"{self.channel.name!r}"
                )
            first = "snr_db", to_db(self.parameters).tolist(), snr_db
        return [
            list(range(len(values)))
            if wanted is None
            else [_nearest(name, values, each) for each in checks.axis(name, wanted)[0]]
            for name, values, wanted in (first, ("eps", self.eps, eps), ("bits", self.bits, bits))
        ]

    def slice(self, **wanted: Any) -> list[int]:
        """Return the flat indices of the points that have these bits, snr, snr_db and eps."""
        positions = np.ix_(*self._positions(**wanted))
        return np.ravel_multi_index(positions, self.full_shape).ravel().tolist()

    def index(self, **wanted: Any) -> int:
        """Return the flat index of one point. An axis with a single value need not be named."""
        axes = list(self.settings().items())[2:]
        for (name, values), found in zip(axes, self._positions(**wanted), strict=True):
            if len(found) > 1:
                if name == "snr":
                    name, values = "snr_db", to_db(values).tolist()
                raise ValueError(
                    f"{argument(name)} must be given, as one value: choose from "
                    f"{checks.shown(values)}"
                )
        return self.slice(**wanted)[0]

    def difference(self, other: "Grid") -> str | None:
        """Name the first setting in which another grid differs, or return None."""
        if not self.channel.pools_with(other.channel):
            return _other_channel(self.channel, other.channel)
        if self.rule.label != other.rule.label:
            return f"{argument('rule')}, {self.rule.label} against {other.rule.label}"
        mine, theirs = self.settings(), other.settings()
        for name in list(mine)[2:]:
            if mine[name] != theirs[name]:
                values = mine[name], theirs[name]
                if argument(name).endswith("-db"):
                    values = to_db(mine[name]).tolist(), to_db(theirs[name]).tolist()
                return f"{argument(name)} " + " against ".join(map(checks.shown, values))
        if mine["rule"] != theirs["rule"]:
            return f"{argument('rule')}, since one has other codes or attributes"
        if self.superseded != other.superseded:
            old = SUPERSEDED[self.superseded or other.superseded]
            return f"one run has {old} and could exceed eps. No setting runs it now"
        if self.exact != other.exact:
            return f"an exact curve against a sampled one, which {argument('exact')} tells apart"
        if self.method != other.method:
            return f"{argument('method')} {self.method} against {other.method}"
        return None

    def settings(self) -> dict[str, Any]:
        return {
            "channel": self.channel.description(),
            "rule": self.rule.description(),
            self.channel.parameter.name: list(self.parameters),
            "eps": list(self.eps),
            "bits": list(self.bits),
        }
