"""Probabilities that users give, as numbers or formulas."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from exactrl.numerics._checks import is_formula, is_sympy, real
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._types import Chance

ROUNDING = Fraction(1, 10**12)


def chance(name: str, value: object) -> Chance:
    """A probability as a fraction, or as it is if it is an irrational number or a formula."""
    if not is_formula(value):
        return real(name, value, low=0, high=1)
    if value.is_number:
        real(name, value, low=0, high=1)
    return value


def completed(name: str, row: Sequence[Chance]) -> list[Chance]:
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
