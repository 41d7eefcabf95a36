"""Results that are rational in their arguments: computed exactly, and rounded only at the end."""

from collections.abc import Callable, Sequence

import numpy as np

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic, Number
from exactrl.numerics._checks import constant, has_symbols, is_sympy
from exactrl.numerics._formulas import in_arithmetic, precision_for
from exactrl.numerics._types import Formula, Result


def parameter(name: str, value: object, **bounds: float) -> float | Formula:
    """A checked number, or a SymPy expression as it is."""
    if has_symbols(value):
        return value
    checked = constant(name, value, **bounds)
    return value if is_sympy(value) and not value.is_Float else checked


class Rounding:
    """The exact field that some arguments lie in, and the precision that was asked for."""

    def __init__(self, arguments: Sequence[object], digits: int | None, exact: bool) -> None:
        self.precision = precision_for(arguments, digits, exact)
        self.field: Arithmetic = self.precision.field or RATIONALS

    def number(self, value: object) -> Number:
        return in_arithmetic(self.field, value)

    def value(self, value: Number, then: Callable[[Number], Number] = lambda x: x) -> Result:
        """An element of the field, or a well-conditioned function of it, as users receive it."""
        if self.precision.exact:
            return then(self.field.deliver(value))
        return self.precision.compute(lambda ar: [then(RATIONALS.convert(ar, value))])[0]

    def root(self, value: Number) -> Result:
        return self.value(value, lambda x: x ** (x**0 / 2) if is_sympy(x) else np.sqrt(x))
