"""Array types shared by the numerical code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
"""Floating-point values: float32 for anything the size of a cube."""

Mask = NDArray[np.bool_]
Shape = tuple[int, int, int]
