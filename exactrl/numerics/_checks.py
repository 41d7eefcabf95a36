"""Checks of arguments. Each error names the argument, its value and what is allowed."""

import numbers
import sys
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any, TypeGuard

import numpy as np

from exactrl.numerics._arithmetic import turn
from exactrl.numerics._types import Formula

MAX_DIGITS = 1000
_MAX_EXPONENT = 5000  # a smaller number than 1e-5000 would make every fraction slow
_LARGEST_FLOAT = int(sys.float_info.max)


def is_sympy(value: object) -> TypeGuard[Formula]:
    """Whether `value` is a SymPy object, without importing SymPy to find out."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def is_formula(value: object) -> TypeGuard[Formula]:
    """Whether it is a SymPy object other than a plain number, such as x or sqrt(2)."""
    return is_sympy(value) and not value.is_Number


def has_symbols(value: object) -> TypeGuard[Formula]:
    """Whether it is a SymPy expression in at least one symbol."""
    return is_sympy(value) and bool(value.free_symbols)


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`."""
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        if not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, not {value!r}")
        value = int(value)  # type: ignore[call-overload]
    if value < low or (high is not None and value > high):
        allowed = f"at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be {allowed}, not {value}")
    return value


def either(**names: Any) -> Any:
    """The value of an argument that has two names."""
    given = [value for value in names.values() if value is not None]
    if len(given) != 1:
        raise TypeError(f"give exactly one of {' and '.join(names)}, which mean the same")
    return given[0]


def one_of(**given: object) -> str | None:
    """The name of the argument that was given, among some that exclude each other."""
    *others, last = given
    names = [name for name, value in given.items() if value is not None]
    if len(names) > 1:
        raise ValueError(f"give one of {', '.join(others)} and {last}, not {' and '.join(names)}")
    return names[0] if names else None


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    """`value`, in lower case, if it is one of `allowed`."""
    if isinstance(value, str) and value.lower() in allowed:
        return value.lower()
    raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")


def real(
    name: str,
    value: object,
    *,
    above: float | None = None,
    below: float | None = None,
    low: float | None = None,
    high: float | None = None,
    any_size: bool = False,
) -> Fraction:
    """`value` as a fraction, a float being the decimal that was typed.

    `above` and `below` are open bounds; `low` and `high` are closed ones. A value that no float
    can hold is refused, unless it may be of `any_size`, as a result under `digits` may.
    """
    number = _fraction(name, value)
    if not any_size and abs(number.numerator) > _LARGEST_FLOAT * number.denominator:
        raise ValueError(f"{name} must be at most {sys.float_info.max:.2g} in size")
    for bound, words, holds in (
        (above, "above", number.__gt__),
        (below, "below", number.__lt__),
        (low, "at least", number.__ge__),
        (high, "at most", number.__le__),
    ):
        if bound is None:
            continue
        if not holds(bound if type(bound) is int else Fraction(str(bound))):
            raise ValueError(f"{name} must be {words} {bound:g}, not {value}")
    return number


def _fraction(name: str, value: Any) -> Fraction:
    """A finite number of Python, numpy, SymPy or mpmath, or its text, as a fraction."""
    if type(value) is int or type(value) is Fraction:
        return Fraction(value)
    if type(value) is float and abs(value) < 1e9:  # usual, and quick
        return Fraction(int(value)) if value.is_integer() else Fraction(Decimal(repr(value)))
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if is_sympy(value):
        return _from_sympy(name, value)
    if hasattr(value, "_mpf_"):
        return _from_mpmath(name, value)
    if isinstance(value, str) and value.count("/") == 1:
        numerator, denominator = (_fraction(name, part) for part in value.split("/"))
        if not denominator:
            raise ValueError(f"{name} must be finite, not {value}")
        return numerator / denominator
    if not isinstance(value, float | np.floating | Decimal | str):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return _from_decimal(name, value)


def _from_sympy(name: str, value: Formula) -> Fraction:
    """A constant such as sqrt(2), to more digits than any result can have."""
    if value.free_symbols:
        raise TypeError(
            f"{name} must be a real number, not {value!r}: this chart, with these options, has "
            "no formula in a symbol"
        )
    with turn():
        if not (value.is_number and value.is_real):
            raise TypeError(f"{name} must be a real number, not {value!r}")
    if value.is_Float and value._prec <= sys.float_info.mant_dig:  # it was typed as a float
        return _from_decimal(name, float(value))
    with turn():
        digits = str(value.evalf(MAX_DIGITS + 100))
    return _from_decimal(name, Decimal(digits))


def _from_mpmath(name: str, value: Any) -> Fraction:
    """The exact binary value of one of mpmath's numbers."""
    sign, mantissa, exponent, _ = value._mpf_
    if not mantissa and exponent:  # how mpmath marks an infinity or a NaN
        raise ValueError(f"{name} must be finite, not {value}")
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)


def _from_decimal(name: str, value: object) -> Fraction:
    """The decimal as which `value` prints."""
    try:
        decimal = Decimal(str(value))
    except InvalidOperation:
        raise ValueError(f"{name} must be a real number, not {value!r}") from None
    if not decimal.is_finite():
        raise ValueError(f"{name} must be finite, not {value}")
    if not -_MAX_EXPONENT < decimal.adjusted() <= sys.float_info.max_10_exp:
        raise ValueError(f"{name} must be from 1e-{_MAX_EXPONENT} to 1e308 in size, not {value}")
    return Fraction(decimal)


def constant(
    name: str,
    value: object,
    *,
    above: float | None = None,
    below: float | None = None,
    low: float | None = None,
    high: float | None = None,
) -> float | Any:
    """A chart's constant, checked as by `real`: a float, or the Fraction that no float holds."""
    if (
        (type(value) is float or type(value) is int)
        and abs(value) < 2**53
        and (above is None or value > above)
        and (below is None or value < below)
        and (low is None or value >= low)
        and (high is None or value <= high)
    ):
        return float(value)  # usual, and quick
    return plain(real(name, value, above=above, below=below, low=low, high=high))


def plain(number: Fraction) -> float | Fraction:
    """The float that `real` reads back as `number`, or else the fraction itself."""
    rounded = float(number)
    return rounded if Fraction(repr(rounded)) == number else number
