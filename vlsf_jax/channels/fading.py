"""Block fading with several receive antennas and a line of sight."""

import math
from typing import Any

from ..support.text import counted
from .block_fading import BlockFading
from .lookup import stored_channel


class Fading(BlockFading):
    """Y = H·√snr·X + CN(0, I), with a new vector of gains H in each block.

    Each antenna has its own gain H ~ CN(√(K/(K+1)), 1/(K+1)) and its own noise, and snr is the mean
    Es/N0 at one antenna. Otherwise it is like `Rayleigh` under its default metric.

    Args:
        constellation: The input, as for `Rayleigh`.
        block: Channel uses for which the gains hold.
        pilots: How many of them carry pilots. With none, the receiver knows H.
        antennas: Receive antennas, from 1 to 64.
        k_factor: The Rician factor K, linear and not in dB: the power of the line of sight over the
            scattered power. 0 is Rayleigh fading.

    Examples:
        >>> from vlsf_jax import bounds
        >>> print(f"{bounds.capacity(1.0, channel=Fading('qpsk', 24, 2, antennas=4)):.2f} bits")
        1.23 bits
    """

    def __init__(
        self,
        constellation: Any,
        block: int = 1,
        pilots: int = 0,
        antennas: int = 1,
        k_factor: float = 0,
    ) -> None:
        super().__init__(constellation, block, pilots, True, antennas, k_factor)
        shape = f"block={self.uses_per_step}, pilots={self._pilots}"
        self._gain_arguments = f"antennas={self._antennas}, k_factor={self._k_factor:g}"
        self.name = f"Fading({self._signal.name}, {shape}, {self._gain_arguments})"
        details = [counted(self._antennas, "antenna")]
        if self._k_factor:
            details.append(f"K = {round(10 * math.log10(self._k_factor), 2) + 0:g} dB")
        kind = "Rician" if self._k_factor else "Rayleigh"
        self.label = self._labelled(kind, *details)
        self._label_without_block = f"{kind} {self._signal.label} ({', '.join(details)})"

    def description(self) -> dict[str, Any]:
        gains = {"antennas": self._antennas, "k_factor": self._k_factor}
        return {"kind": "fading", **self._shape(), **gains}


def build(description: dict[str, Any]) -> Fading:
    shape = (description[name] for name in ("block", "pilots", "antennas", "k_factor"))
    return Fading(stored_channel(description["input"]), *shape)
