"""The accuracy that the user asked for, and the choice of an arithmetic that delivers it.

Work starts in the quickest arithmetic that may be enough. Any step that finds it has lost too much
raises `Imprecise`, and the whole computation is then repeated in longer balls. If the longest fail
too, the user gets an `AccuracyError` and never a number with wrong digits.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, Ball
from exactrl.numerics._checks import MAX_DIGITS, integer
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Array, Number

# The digits added at each attempt in balls. They grow fast, so that the attempts that fail cost
# less than the one that succeeds.
_EXTRA_DIGITS = (0, 20, 80, 400)
# A ball's bound on its error is pessimistic, so balls are one machine word longer than the aim.
_GUARD_BITS = 64


@dataclass(frozen=True)
class Precision:
    """Double precision, a number of digits, or an exact arithmetic."""

    digits: int | None = None
    field: Arithmetic | None = None
    """The exact arithmetic, of rational numbers or of formulas, if one was asked for."""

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
        self, work: Callable[[Arithmetic], Sequence[Number] | Array], *, loss: int = 0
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
        """The arithmetics to try, from the quickest to the longest."""
        if self.field is not None:
            yield self.field
            return
        if self.digits is None:
            yield DOUBLE
            aim, promise = 12, DOUBLE.promise
        else:  # one digit more makes the last one right, and two more allow for errors adding up
            aim, promise = self.digits + 3, self.digits + 1
        spend(math.inf)  # balls are never sure to be quick
        for extra in _EXTRA_DIGITS:
            bits = math.ceil((aim + extra) * math.log2(10)) + _GUARD_BITS + loss
            yield Ball(aim + extra, promise, bits)

    def _finish(self, ar: Arithmetic, value: Number) -> Any:
        """A result in the type that was asked for, whichever arithmetic computed it."""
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
