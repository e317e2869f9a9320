"""Ready-made schemes for `measure`. docs/guide/schemes.md shows how to write your own."""

from .nr import Nr
from .ready_made import ARQ, Chase, FromCode, IdealCrc

__all__ = ["ARQ", "Chase", "FromCode", "IdealCrc", "Nr"]
