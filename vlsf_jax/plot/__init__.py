"""Figures sized for one column of a two-column paper.

Each function draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes.
The figure's `savefig` then embeds TrueType fonts, which publishers accept.
"""

from .curves import rate
from .links import air_time, distribution, service, undelivered
from .schemes import scheme
from .style import legend

__all__ = ["air_time", "distribution", "legend", "rate", "scheme", "service", "undelivered"]
