"""Special functions, random streams and confidence limits. It knows nothing of coding."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
