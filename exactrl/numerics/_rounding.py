"""Results that are rational in their arguments: computed exactly, and rounded only at the end."""

from collections.abc import Callable, Sequence
from typing import Any

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic
from exactrl.numerics._checks import constant, has_symbols, is_sympy
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._formulas import in_arithmetic, precision_for
from exactrl.numerics._types import Formula, Number, Result


def parameter(name: str, value: object, **bounds: float) -> float | Formula:
    """A checked number, or a SymPy expression as it is."""
    if has_symbols(value):
        return value
    checked = constant(name, value, **bounds)
    return value if is_sympy(value) and not value.is_Float else checked


class Rounding:
    """Exact work on some arguments, whose results are rounded to the precision that was asked for.

    `field` is the arithmetic for that work: rational numbers, or formulas if an argument has a
    symbol. However much the work cancels, the one rounding at its end is the only error.
    """

    def __init__(self, arguments: Sequence[object], digits: int | None, exact: bool) -> None:
        self.precision = precision_for(arguments, digits, exact)
        self.field: Arithmetic = self.precision.field or RATIONALS

    def number(self, value: object) -> Any:
        """An argument as an element of the field."""
        return in_arithmetic(self.field, value)

    def value(self, value: Number, then: Callable[[Any], Any] = lambda x: x) -> Result:
        """An element of the field, or a well-conditioned function of it, as users receive it."""
        if self.precision.exact:
            return then(self.field.deliver(value))
        return self.precision.compute(lambda ar: [then(RATIONALS.convert(ar, value))])[0]

    def root(self, value: Number) -> Result:
        """The square root of an element of the field, as users receive it."""
        if self.precision.exact:
            import sympy

            return self.value(value, sympy.sqrt)
        return self.value(value, sqrt)
