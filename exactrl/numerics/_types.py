"""The types of what the package passes about and hands back."""

import os
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import mpmath
    import sympy

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Words: TypeAlias = NDArray[np.uint64]
Array: TypeAlias = NDArray[Any]
"""Of floats or of objects, as the arithmetic has it."""
ArrayLike: TypeAlias = np.typing.ArrayLike
Constant: TypeAlias = float | Fraction
"""A checked number of the user's. A float stands for the decimal that was typed."""
Digits: TypeAlias = Union["mpmath.mpf"]
Formula: TypeAlias = Union["sympy.Expr"]
Result: TypeAlias = float | Digits | Formula
"""What users receive: by default, under `digits`, and under `exact` or from symbols."""
Chance: TypeAlias = Fraction | Formula
Matrix: TypeAlias = Union[Array, "sympy.Matrix"]
Data: TypeAlias = object
"""Observations, in any form that `as_samples` reads."""
Place: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
