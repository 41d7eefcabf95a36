"""What the user asked for (double, `digits` or `exact`), and keeping that promise."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, Ball, Number
from exactrl.numerics._checks import MAX_DIGITS, integer
from exactrl.numerics._errors import AccuracyError, Imprecise

_EXTRA_DIGITS = (0, 20, 80, 400)
_GUARD_BITS = 64


@dataclass(frozen=True)
class Precision:
    """Double precision, a number of digits, or an exact arithmetic."""

    digits: int | None = None
    field: Arithmetic | None = None

    @classmethod
    def of(cls, digits: int | None = None, exact: bool = False) -> "Precision":
        """The precision that the public arguments `digits` and `exact` ask for."""
        if exact not in (True, False):
            raise TypeError(f"exact must be True or False, not {exact!r}")
        if digits is None:
            return cls(field=RATIONALS) if exact else FLOAT
        if exact:
            raise ValueError(f"give digits={digits} or exact=True, not both")
        return cls(integer("digits", digits, 1, MAX_DIGITS))

    @property
    def exact(self) -> bool:
        return self.field is not None

    @property
    def double(self) -> bool:
        return self.digits is None and self.field is None

    def compute(
        self, work: Callable[[Arithmetic], Sequence[Number]], *, loss: int = 0
    ) -> list[Any]:
        """The numbers that `work` returns, as users receive them.

        `work` runs in the shortest arithmetic that may do, and again in longer ones for as long
        as it raises `Imprecise`. A double that overflows or cancels on the way is thus computed
        in ball arithmetic and rounded. `loss` is the number of bits that `work` expects to lose.
        A Python float among the results is taken as it is: this is how infinity is returned.
        """
        reason = ""
        for ar in self._arithmetics(loss):
            try:
                with ar.active():
                    return [self._finish(ar, value) for value in work(ar)]
            except Imprecise as error:
                reason = str(error)
        raise AccuracyError(f"the result cannot be computed to {self}: {reason}")

    def constant(self, value: float) -> Any:
        """A whole number or infinity, as users receive it."""
        if self.exact:
            import sympy

            return sympy.oo if value == math.inf else sympy.Integer(int(value))
        if self.double:
            return float(value)
        import mpmath

        if value == math.inf:
            return mpmath.inf
        return mpmath.mp.make_mpf(mpmath.libmp.from_int(int(value)))

    def _arithmetics(self, loss: int) -> Iterator[Arithmetic]:
        if self.field is not None:
            yield self.field
            return
        if self.digits is None:
            yield DOUBLE
        aim, promise = (self.digits + 3, self.digits + 1) if self.digits else (12, DOUBLE.promise)
        for extra in _EXTRA_DIGITS:
            bits = math.ceil((aim + extra) * math.log2(10)) + _GUARD_BITS + loss
            yield Ball(aim + extra, promise, bits)

    def _finish(self, ar: Arithmetic, value: Number) -> Any:
        if type(value) is float and value == math.inf:
            return self.constant(value)
        delivered = ar.deliver(value)
        if ar is DOUBLE or not self.double:
            return delivered
        if math.isinf(float(delivered)):
            raise AccuracyError(
                f"the result is finite, about 1e{ar.magnitude(value):.0f}, but beyond the range "
                "of a float: ask for it with digits"
            )
        return float(delivered)

    def __str__(self) -> str:
        if self.exact:
            return "an exact value"
        return f"{self.digits} digits" if self.digits else "a relative error of 1e-10"


FLOAT = Precision()
