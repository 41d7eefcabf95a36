"""The types of what the package passes about and hands back."""

import os
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import mpmath
    import sympy

    MaybeNone: TypeAlias = Any
else:
    MaybeNone = None
"""Stands for None in the type of a constant that only an unusual chart lacks.

A type checker takes `float | MaybeNone` as a float that needs no test for None, as in typeshed.
"""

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


class Number(Protocol):
    """A number of whichever `Arithmetic` is at hand, or an `Array` of them taken one by one.

    That is a float, a ball, a rational number or a ratio of polynomials. Only the operators are
    common to them all. Code that indexes, sums or reshapes its argument asks for an `Array`.
    A result's type depends on both operands, since a number times an array is an array.
    """

    def __add__(self, other: Any, /) -> Any: ...
    def __radd__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def __rsub__(self, other: Any, /) -> Any: ...
    def __mul__(self, other: Any, /) -> Any: ...
    def __rmul__(self, other: Any, /) -> Any: ...
    def __truediv__(self, other: Any, /) -> Any: ...
    def __rtruediv__(self, other: Any, /) -> Any: ...
    def __pow__(self, other: Any, /) -> Any: ...
    def __lt__(self, other: Any, /) -> Any: ...
    def __le__(self, other: Any, /) -> Any: ...
    def __gt__(self, other: Any, /) -> Any: ...
    def __ge__(self, other: Any, /) -> Any: ...
    def __neg__(self) -> Any: ...
    def __abs__(self) -> Any: ...
    def __float__(self) -> float: ...


Values = TypeVar("Values", bound=Number)
"""For a function that gives a number for a number, and an array for an array."""
