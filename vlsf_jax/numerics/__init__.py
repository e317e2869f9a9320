"""Special functions and random streams. It knows nothing of coding."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
