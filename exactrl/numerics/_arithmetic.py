"""The kinds of number in which a run length can be computed.

| arithmetic | numbers | used for |
| --- | --- | --- |
| `DOUBLE` | IEEE floats | the default, which promises a relative error of 1e-10 |
| `Ball` | python-flint's balls (Johansson 2017) | `digits`, and floats that overflow or cancel |
| `RATIONALS` | fractions | `exact` |
| `Formulas`, in _formulas.py | ratios of polynomials | arguments that are symbols |

A ball is a number of any chosen length, its midpoint, with a bound on its rounding error.

An algorithm takes an `Arithmetic`, always named `ar`, to make its constants and to learn how
accurate it must be. Otherwise it uses Python's operators and numpy, whose arrays can hold numbers
of any kind, so one version of it serves all four.
"""

import math
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from scipy.linalg import lapack

from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Array, Number, Result

if TYPE_CHECKING:
    from flint import arb, fmpq

N = TypeVar("N")
"""The type of one number of an arithmetic."""

# Up to this order, one call of numpy on a stack of matrices is quicker than LAPACK on each. Scaling
# 40 rows by powers of 16 uses 1e-47 of a float's range, which leaves enough for the entries.
_MAX_STACKED_ORDER = 40
# With fewer rows, converting to flint's matrices costs more than their product saves.
_MIN_FLINT_ROWS = 4


class Arithmetic(ABC, Generic[N]):
    """A kind of number, with the accuracy that work in it aims for.

    A method that takes a number or an array, and gives back the like, has a result of type `Any`.
    """

    aim: float
    """Decimal digits at which an iteration may stop. Infinite in an exact arithmetic."""
    promise: float
    """Decimal digits that a finished result must have."""
    dtype: ClassVar[Any] = object
    """The type of numpy's arrays of these numbers."""
    _least_magnitude: ClassVar[float] = -1e200  # so that even 0 has a finite `scale`

    @abstractmethod
    def number(self, value: Number) -> N:
        """An int, a fraction or a float (at its binary value) in this arithmetic."""

    @abstractmethod
    def magnitude(self, value: Number) -> Any:
        """The base-10 logarithm of the absolute value, as a float or an array of floats.

        Errors are compared through this, because a ball may be far beyond the range of a float.
        """

    @abstractmethod
    def active(self) -> AbstractContextManager[object]:
        """The context within which to compute: it sets the precision, or quiets numpy."""

    @abstractmethod
    def deliver(self, value: Number) -> Result:
        """A finished number in the type that users receive."""

    def decimal(self, value: Number) -> N:
        """A user's number, with a float read as the decimal that was typed: 0.1 is 1/10.

        An array comes from our own code and is in this arithmetic already.
        """
        if type(value) is np.ndarray:
            return cast(N, value)
        return self.number(Fraction(repr(value)) if type(value) is float else value)

    def array(self, values: object) -> Array:
        """An array in this arithmetic, from another array or from nested sequences of numbers."""
        return np.frompyfunc(self.number, 1, 1)(np.asarray(values, dtype=object))

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.full(shape, self.number(0), self.dtype)

    def eye(self, size: int) -> Array:
        return self.array(np.eye(size, dtype=int))

    def scale(self, value: Number) -> Any:
        """The `magnitude` against which the error of a value is judged.

        It is the value's own, except that floats below 1e-280 are too near underflow to keep a
        relative error, and are judged against 1e-280.
        """
        return np.maximum(self.magnitude(value), self._least_magnitude)

    def solve(self, matrix: Array, right: Array) -> Array:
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

    def matmul(self, left: Array, right: Array) -> Any:
        """The product `left @ right`, by the quickest means that this arithmetic has."""
        return left @ right

    def centre(self, value: Number) -> Any:
        """The value without its error bound: a ball's midpoint, and any other number as it is.

        Bounds grow at each step of an iteration, even while its true error shrinks. Iterates and
        nodes are therefore taken as exact, and their accuracy is checked by other means.
        """
        return value


class Double(Arithmetic[np.float64]):
    """IEEE double precision."""

    aim = 11.3  # a twentieth of the promised error, which leaves room for errors to add up
    promise = 10.0
    dtype = float
    _least_magnitude = -280

    def number(self, value: Any) -> np.float64:
        return np.float64(value)

    def array(self, values: object) -> Array:
        return np.asarray(values, dtype=float)

    def solve(self, matrix: Array, right: Array) -> Array:
        """The solution of a system, or of each in a stack, by LAPACK with no exchange of rows.

        Our matrices are I - N for a chain N, so the diagonal dominates each row. Elimination in
        the given order keeps even the small entries of x accurate, and exchanges would spoil that.
        LAPACK pivots on the largest entry of a column, so we see to it that this is the diagonal:
        by factoring the transpose, or in a stack by making each row a sixteenth of the last.
        """
        if matrix.ndim > 2:
            order = matrix.shape[-1]
            if order <= _MAX_STACKED_ORDER:
                row_scales = 16.0 ** -np.arange(order)[:, None]
                with suppress(np.linalg.LinAlgError):
                    return np.linalg.solve(matrix * row_scales, right * row_scales)
            return np.array(list(map(self.solve, matrix, right)))
        factors, pivots, failed = lapack.dgetrf(matrix.T)
        if failed:
            raise Imprecise("a matrix is singular in floats")
        return lapack.dgetrs(factors, pivots, right, trans=1)[0]

    def magnitude(self, value: Any) -> Any:
        return np.log10(np.abs(value))

    def active(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def deliver(self, value: Number) -> float:
        if not math.isfinite(value):
            raise Imprecise("an intermediate value is beyond the range of a float")
        return float(value)


DOUBLE = Double()

_precision_lock = threading.RLock()


def turn() -> AbstractContextManager[object]:
    """The lock to hold while using flint's or mpmath's precision, which all threads share."""
    return _precision_lock


def _renew_lock() -> None:
    """A forked child has none of the threads that may hold the lock, so it needs a new one."""
    global _precision_lock
    _precision_lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def _working(bits: int) -> Iterator[None]:
    """Compute with balls of so many bits."""
    import flint

    with turn(), flint.ctx.workprec(bits):
        yield


@dataclass(frozen=True)
class Ball(Arithmetic["arb"]):
    """Ball arithmetic: each number carries a bound on its rounding error."""

    aim: float
    promise: float
    bits: int
    """The length of a midpoint."""

    def number(self, value: Number) -> "arb":
        from flint import arb, fmpq

        if isinstance(value, Fraction):
            return arb(fmpq(value.numerator, value.denominator))
        return arb(value.item() if isinstance(value, np.generic) else value)

    def magnitude(self, value: Number) -> Any:
        if isinstance(value, np.ndarray):
            return np.frompyfunc(self.magnitude, 1, 1)(value).astype(float)
        midpoint = self.number(value).mid()
        if not midpoint.is_finite():
            return math.nan
        mantissa, exponent = midpoint.man_exp()
        if not mantissa:
            return -math.inf
        return math.log10(abs(int(mantissa))) + max(-1e300, float(exponent)) * math.log10(2)

    def active(self) -> AbstractContextManager[object]:
        return _working(self.bits)

    def centre(self, value: Number) -> Any:
        from flint import arb

        return np.frompyfunc(lambda ball: arb(ball).mid(), 1, 1)(cast(Array, value))

    def matmul(self, left: Array, right: Array) -> Any:
        from flint import arb_mat

        if left.ndim != 2 or right.ndim != 2 or len(left) < _MIN_FLINT_ROWS:
            return left @ right
        return np.array((arb_mat(left.tolist()) * arb_mat(right.tolist())).tolist())

    def solve(self, matrix: Array, right: Array) -> Array:
        """The midpoints of the solution, with no bounds: the caller checks it by other means."""
        from flint import arb_mat

        try:
            solution = arb_mat(matrix.tolist()).solve(arb_mat(right.tolist()), algorithm="approx")
        except ZeroDivisionError:
            raise Imprecise("a matrix is singular at this precision") from None
        return np.array(solution.tolist())

    def special(self, function: Callable[["arb"], "arb"], argument: "arb") -> "arb":
        """A special function of a ball's midpoint, repeated at more bits until it is accurate.

        flint's functions may lose bits, most of all far in a tail, and the result shows how many.
        We start with 24 bits to spare and accept a loss of 16, well within a ball's 64 guard bits.
        """
        for factor in (1, 2, 4, 8, 32):
            with _working(factor * self.bits + 24):
                value = function(argument.mid())
            if value.is_finite() and value.rel_accuracy_bits() >= self.bits - 16:
                return value
        raise Imprecise("a special function lost too many digits")

    def deliver(self, value: Number) -> Result:
        """The midpoint as mpmath's number, if the ball's bound shows that it keeps the promise."""
        import mpmath

        ball = self.number(value)
        bits = math.ceil(self.promise * math.log2(10)) + 4  # one more digit than promised
        if not ball.is_finite() or not (ball.is_exact() or ball.rel_accuracy_bits() >= bits):
            raise Imprecise("rounding errors are too large")
        mantissa, exponent = (int(part) for part in ball.mid().man_exp())
        kept_bits = max(bits + 4, 64)  # never so few as to disturb a later rounding to a float
        rounded = mpmath.libmp.from_man_exp(mantissa, exponent, kept_bits, "n")
        return mpmath.mp.make_mpf(rounded)

    def rounding_error(self, value: Number) -> "arb":
        """A bound on the distance from the delivered number to any point of the ball."""
        return (self.number(self.deliver(value)) - value).abs_upper()


PROBE = Ball(12, DOUBLE.promise, 128)
"""Short balls, for finding the sizes of numbers that floats cannot hold."""


class Rationals(Arithmetic["fmpq"]):
    """Exact rational numbers, as flint's fractions, which are far quicker than Python's."""

    aim = promise = math.inf

    def number(self, value: Any) -> "fmpq":
        from flint import fmpq

        return value if isinstance(value, fmpq) else fmpq(*Fraction(value).as_integer_ratio())

    def magnitude(self, value: Number) -> float:
        ratio = self.number(value)
        return math.log10(abs(int(ratio.p))) - math.log10(int(ratio.q)) if ratio else -math.inf

    def active(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def fraction(self, value: "fmpq") -> Fraction:
        """One of these numbers as Python's `Fraction`."""
        return Fraction(int(value.p), int(value.q))

    def convert(self, ar: Arithmetic, value: Number) -> Any:
        """A rational number in another arithmetic."""
        return ar.number(self.fraction(self.number(value)))

    def deliver(self, value: Number) -> Result:
        import sympy

        ratio = self.number(value)
        return sympy.Rational(int(ratio.p), int(ratio.q))


RATIONALS = Rationals()
