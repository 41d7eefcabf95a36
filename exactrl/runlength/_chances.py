"""Probabilities that users give, as numbers or formulas, and the arithmetic that they call for."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._checks import is_sympy, real
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._precision import Precision

ROUNDING = Fraction(1, 10**12)


def chance(name: str, value: Any) -> Any:
    """A probability as a fraction, or as it is if it is an irrational number or a formula."""
    if not is_sympy(value) or value.is_Number:
        return real(name, value, low=0, high=1)
    if value.is_number:
        real(name, value, low=0, high=1)
    return value


def completed(name: str, row: Sequence[Any]) -> list[Any]:
    """Chances that add up to 1 exactly. Floats may miss by their rounding, and are rescaled."""
    total: Any = sum(row)
    if not is_sympy(total):
        if abs(total - 1) > ROUNDING:
            raise ValueError(f"{name} must add up to 1, not {float(total):.15g}")
        return [each / total for each in row]
    field = Formulas.of([total])
    if field.number(total) == 1:
        return list(row)
    if total.simplify() != 1:
        raise ValueError(f"{name} must add up to 1, not {total}: write one as 1 minus the others")
    return [*row[:-1], 1 - sum(row[:-1])]


def precision_for(values: Iterable[Any], digits: int | None, exact: bool) -> Precision:
    """Exact for SymPy input, unless `digits` is asked for; otherwise what was asked for."""
    precision = Precision.of(digits, exact)
    given = [value for value in values if is_sympy(value)]
    if digits is not None and any(value.free_symbols for value in given):
        raise ValueError("digits cannot be given with symbols: the result is a formula")
    if digits is not None or not given:
        return precision
    field = Formulas.of(given)
    return Precision(field=field) if field.generators else Precision.of(exact=True)


def in_arithmetic(ar: Arithmetic, value: Any) -> Number:
    if isinstance(ar, Formulas):
        return ar.number(value)
    if is_sympy(value) and value.free_symbols:
        raise ValueError(f"this needs numbers for probabilities, not {value}")
    return ar.number(real("a probability", value))
