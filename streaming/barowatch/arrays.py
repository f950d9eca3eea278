"""Names for the array types that pass between the parts of the engine."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]  # waveform values; NaN where missing
Flags = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array
Record = Any  # one element of a structured array, inside a kernel
