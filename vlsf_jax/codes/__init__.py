"""Explicit codes. Pass one in place of M, or run its encoder and receiver on your own samples.

docs/guide/codes.md has examples.
"""

from .linear import Linear
from .ordered_statistics import OrderedStatistics
from .receiver import Decision
from .tail_biting import TailBiting

__all__ = ["Decision", "Linear", "OrderedStatistics", "TailBiting"]
