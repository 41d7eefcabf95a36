"""The types of what the package passes about and hands back."""

import os
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Constant: TypeAlias = float | Fraction
"""A checked number of the user's. A float stands for the decimal that was typed."""
Place: TypeAlias = str | os.PathLike[str]
