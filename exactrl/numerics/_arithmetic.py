"""The kinds of number that the exact core runs on.

Algorithms take an `Arithmetic` as a context and otherwise use Python's operators and numpy, so
the same code serves floats, python-flint's balls (in arrays of objects) and exact numbers.
"""

import math
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar, cast

import numpy as np
from scipy.linalg import lapack

from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import ArrayLike, Result

if TYPE_CHECKING:
    from flint import arb, fmpq

N = TypeVar("N")
"""The type of one number of an arithmetic."""
Number: TypeAlias = Any
"""A float64, flint's arb or fmpq, a `Ratio`, or an `Array` of one of these. Which one is known
only at run time, from the `Arithmetic` at hand, so a checker lets each operation pass."""


class Arithmetic(ABC, Generic[N]):
    """A kind of number, with the accuracy that work in it aims for."""

    aim: float
    """Decimal digits at which an iteration may stop."""
    promise: float
    """Decimal digits that a finished result must have."""
    dtype: ClassVar[Any] = object

    @abstractmethod
    def number(self, value: Number) -> N:
        """An int, a fraction or a float (at its binary value) in this arithmetic."""

    @abstractmethod
    def magnitude(self, value: Number) -> Number:
        """The base-10 logarithm of the absolute value, as a float or an array of floats."""

    @abstractmethod
    def active(self) -> AbstractContextManager[object]:
        """The context within which to compute."""

    @abstractmethod
    def deliver(self, value: Number) -> Result:
        """A finished number in the type that users receive."""

    def decimal(self, value: Number) -> N:
        """A user's number, a float being the decimal that was typed. An array is ours already."""
        if type(value) is np.ndarray:
            return cast(N, value)
        return self.number(Fraction(repr(value)) if type(value) is float else value)

    def array(self, values: ArrayLike | Number) -> Number:
        """An array of numbers in this arithmetic."""
        return np.frompyfunc(self.number, 1, 1)(np.asarray(values, dtype=object))

    def zeros(self, shape: int | tuple[int, ...]) -> Number:
        return np.full(shape, self.number(0), self.dtype)

    def eye(self, size: int) -> Number:
        return self.array(np.eye(size, dtype=int))

    def scale(self, value: Number) -> Number:
        """`magnitude`, but no less than where only an absolute error is kept: 1e-280 in floats."""
        return np.maximum(self.magnitude(value), -280 if self is DOUBLE else -1e200)

    def solve(self, matrix: Number, right: Number) -> Number:
        """The x with matrix x = right, by Gauss-Jordan elimination; `right` has columns."""
        work = np.concatenate([matrix, right], axis=1)
        for i in range(len(work)):
            pivot = next((k for k in range(i, len(work)) if work[k, i] != 0), None)
            if pivot is None:
                raise ZeroDivisionError("the matrix is singular")
            work[[i, pivot]] = work[[pivot, i]]
            work[i] = work[i] * (self.number(1) / work[i, i])
            others = np.arange(len(work)) != i
            work[others] -= np.outer(work[others, i], work[i])
        return work[:, len(work) :]

    def matmul(self, left: Number, right: Number) -> Number:
        """The matrix product."""
        return left @ right

    def centre(self, value: Number) -> Number:
        """The value without its error bound, for use as an exact iterate or node."""
        return value


class Double(Arithmetic[np.float64]):
    """IEEE double precision."""

    aim = 11.3
    promise = 10.0
    dtype = float

    def number(self, value: Number) -> np.float64:
        return np.float64(value)

    def array(self, values: ArrayLike | Number) -> Number:
        return np.asarray(values, dtype=float)

    def solve(self, matrix: Number, right: Number) -> Number:
        if matrix.ndim > 2 and (size := matrix.shape[-1]) <= 40:
            fading = 16.0 ** -np.arange(size)[:, None]  # so that LAPACK exchanges no rows
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(matrix * fading, right * fading)
        if matrix.ndim > 2:
            return np.array(list(map(self.solve, matrix, right)))
        # Factoring the transpose of a matrix whose diagonal dominates its rows exchanges none.
        factors, pivots, failed = lapack.dgetrf(matrix.T)
        if failed:
            raise Imprecise("a matrix is singular in floats")
        return lapack.dgetrs(factors, pivots, right, trans=1)[0]

    def magnitude(self, value: Number) -> Number:
        return np.log10(np.abs(value))

    def active(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def deliver(self, value: Number) -> float:
        if not math.isfinite(value):
            raise Imprecise("an intermediate value is beyond the range of a float")
        return float(value)


DOUBLE = Double()
_turn = threading.RLock()


def turn() -> AbstractContextManager[object]:
    """flint and mpmath each have one precision for the whole process, so threads take turns."""
    return _turn


@contextmanager
def _working(bits: int) -> Iterator[None]:
    import flint

    with turn(), flint.ctx.workprec(bits):
        yield


if hasattr(os, "register_at_fork"):  # a child has none of the threads that may hold the lock
    os.register_at_fork(after_in_child=lambda: globals().update(_turn=threading.RLock()))


@dataclass(frozen=True)
class Ball(Arithmetic["arb"]):
    """Ball arithmetic: each number carries a bound on its rounding error."""

    aim: float
    promise: float
    bits: int

    def number(self, value: Number) -> "arb":
        from flint import arb, fmpq

        if isinstance(value, Fraction):
            return arb(fmpq(value.numerator, value.denominator))
        return arb(value.item() if isinstance(value, np.generic) else value)

    def magnitude(self, value: Number) -> Number:
        if isinstance(value, np.ndarray):
            return np.frompyfunc(self.magnitude, 1, 1)(value).astype(float)
        value = self.number(value).mid()
        if not value.is_finite():
            return math.nan
        mantissa, exponent = value.man_exp()
        if not mantissa:
            return -math.inf
        return math.log10(abs(int(mantissa))) + max(-1e300, float(exponent)) * math.log10(2)

    def active(self) -> AbstractContextManager[object]:
        return _working(self.bits)

    def centre(self, value: Number) -> Number:
        from flint import arb

        return np.frompyfunc(lambda ball: arb(ball).mid(), 1, 1)(value)

    def matmul(self, left: Number, right: Number) -> Number:
        from flint import arb_mat

        if left.ndim != 2 or right.ndim != 2 or len(left) < 4:
            return left @ right
        return np.array((arb_mat(left.tolist()) * arb_mat(right.tolist())).tolist())

    def solve(self, matrix: Number, right: Number) -> Number:
        """Midpoints only: whoever calls this checks the result by other means."""
        from flint import arb_mat

        try:
            solution = arb_mat(matrix.tolist()).solve(arb_mat(right.tolist()), algorithm="approx")
        except ZeroDivisionError:
            raise Imprecise("a matrix is singular at this precision") from None
        return np.array(solution.tolist())

    def special(self, function: Callable[[Number], Number], argument: Number) -> Number:
        """A special function of a ball's midpoint, repeated at more bits until it is accurate."""
        for factor in (1, 2, 4, 8, 32):
            with _working(factor * self.bits + 24):
                value = function(argument.mid())
            if value.is_finite() and value.rel_accuracy_bits() >= self.bits - 16:
                return value
        raise Imprecise("a special function lost too many digits")

    def deliver(self, value: Number) -> Result:
        import mpmath

        value = self.number(value)
        bits = math.ceil(self.promise * math.log2(10)) + 4
        if not value.is_finite() or not (value.is_exact() or value.rel_accuracy_bits() >= bits):
            raise Imprecise("rounding errors are too large")
        mantissa, exponent = (int(part) for part in value.mid().man_exp())
        rounded = mpmath.libmp.from_man_exp(mantissa, exponent, max(bits + 4, 64), "n")
        return mpmath.mp.make_mpf(rounded)


PROBE = Ball(12, DOUBLE.promise, 128)
"""For the sizes of numbers that floats cannot hold."""


class Rationals(Arithmetic["fmpq"]):
    """Exact rational numbers."""

    aim = promise = math.inf

    def number(self, value: Number) -> "fmpq":
        from flint import fmpq

        return value if isinstance(value, fmpq) else fmpq(*Fraction(value).as_integer_ratio())

    def magnitude(self, value: Number) -> Number:
        value = self.number(value)
        return math.log10(abs(int(value.p))) - math.log10(int(value.q)) if value else -math.inf

    def active(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def fraction(self, value: Number) -> Fraction:
        return Fraction(int(value.p), int(value.q))

    def convert(self, ar: Arithmetic, value: Number) -> Number:
        """A rational number in another arithmetic."""
        return ar.number(self.fraction(self.number(value)))

    def deliver(self, value: Number) -> Result:
        import sympy

        value = self.number(value)
        return sympy.Rational(int(value.p), int(value.q))


RATIONALS = Rationals()
