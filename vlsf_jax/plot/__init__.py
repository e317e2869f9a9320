"""Figures sized for one column of a two-column paper.

Each function draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes.
"""

from .curves import rate
from .links import distribution, service
from .style import FIGURE_SIZE as FIGURE_SIZE

__all__ = ["distribution", "rate", "service"]
