"""Array types. An array of hours and buses has the hours first."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


def totals(index: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values that share each index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)
