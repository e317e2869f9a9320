"""Channels that a name does not describe: pass one as `channel=`.

docs/guide/channels.md has the models, the names and an example of a channel of your own.
"""

from .constellation import Constellation
from .discrete import Discrete
from .fading import Fading
from .quasi_static import QuasiStatic
from .rayleigh import Rayleigh
from .user import Channel

__all__ = ["Channel", "Constellation", "Discrete", "Fading", "QuasiStatic", "Rayleigh"]
