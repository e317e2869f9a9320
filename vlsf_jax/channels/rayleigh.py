"""Rayleigh block fading on one antenna, under either of two metrics."""

from typing import Any

from ..support import checks
from .block_fading import BlockFading
from .lookup import stored_channel


class Rayleigh(BlockFading):
    """Y = H·√snr·X + CN(0, 1), with a new gain H ~ CN(0, 1) in each block.

    A channel use is a complex symbol, pilots included, and snr is the mean Es/N0. The receiver
    judges at the end of each block, so every stopping time is a multiple of `block`.

    Args:
        constellation: The input: a name such as "qpsk" or "complex-gaussian", or a
            `Constellation`. Real points lie on the real axis of the complex symbol.
        block: Channel uses for which the gain holds.
        pilots: How many of them carry pilots. With none, the receiver knows H. Otherwise it has
            Ĥ = H + CN(0, 1/(pilots·snr)), and scores words by a mismatched metric.
        metric: With pilots, "mmse" uses the mean and the variance of H given Ĥ. "nearest" decodes
            as if Ĥ were H, which carries less, and nothing at a low SNR.

    Examples:
        >>> from vlsf_jax import bounds
        >>> print(f"{bounds.capacity(10.0, channel=Rayleigh('qpsk', 36, 6)):.3f} bits")
        1.405 bits
    """

    def __init__(
        self, constellation: Any, block: int = 1, pilots: int = 0, metric: str = "mmse"
    ) -> None:
        mmse = checks.choice("metric", metric, ("nearest", "mmse")) == "mmse"
        super().__init__(constellation, block, pilots, mmse, antennas=1, k_factor=0)
        is_nearest = self._pilots > 0 and not mmse
        shape = f"block={self.uses_per_step}, pilots={self._pilots}"
        self.name = f"Rayleigh({self._signal.name}, {shape}{', metric=nearest' * is_nearest})"
        self.label = self._labelled("Rayleigh", *["nearest-neighbour metric"] * is_nearest)

    def description(self) -> dict[str, Any]:
        return {"kind": "rayleigh", **self._shape(), **({"metric": "mmse"} if self._mmse else {})}

    def with_better_metric(self) -> "Rayleigh | None":
        if self._mmse or not self._pilots:
            return None
        return Rayleigh(self._signal, self.uses_per_step, self._pilots, "mmse")


def build(description: dict[str, Any]) -> Rayleigh:
    signal = stored_channel(description["input"])
    metric = description.get("metric", "nearest")
    return Rayleigh(signal, description["block"], description["pilots"], metric)
