"""Exact arithmetic on formulas: reduced ratios of python-flint's polynomials.

The variables are SymPy's symbols and whatever else in the input is not rational, such as
`sqrt(2)` or `erf(x)`. We call these the generators, and treat them as unrelated to each other.
flint's polynomials are far quicker than SymPy's expressions, which are made only for the result.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cmp_to_key
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, turn
from exactrl.numerics._checks import has_symbols, is_formula, is_sympy, real
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Formula, Number

if TYPE_CHECKING:
    from flint import fmpz_mpoly

# A formula can grow exponentially with a chain's states. These limits refuse it before it takes
# the machine's memory or the user's afternoon.
MAX_TERMS = 50_000  # in a factor of a product
MAX_PRODUCT = 20_000_000  # terms that one product could have
MAX_WORK = 8_000_000  # terms in all the factors of one computation
MAX_POWER = 10_000
# A longer polynomial is slow to factor, and nobody would read its factors.
_MAX_FACTORED_TERMS = 2000


class Formulas(Arithmetic["Ratio"]):
    """Rational functions of some generators."""

    aim = promise = math.inf

    def __init__(self, generators: tuple[Formula, ...]) -> None:
        from flint import fmpz_mpoly_ctx

        self.generators = generators
        self.ring = fmpz_mpoly_ctx.get(("x", max(len(generators), 1)), "degrevlex")
        self.one = self.ring.constant(1)
        self._work = 0

    @classmethod
    def of(cls, expressions: Iterable[object]) -> "Formulas":
        """The field in which these expressions lie."""
        found = {each for value in expressions if is_sympy(value) for each in _generators(value)}
        return cls(tuple(sorted(found, key=str)))

    def number(self, value: object) -> "Ratio":
        """A rational number, or a SymPy expression in the generators, as a `Ratio`."""
        if isinstance(value, Ratio):
            return value
        if type(value) is int:
            return Ratio(self, self.ring.constant(value), self.one)
        if not is_formula(value):
            parts = real("a number in a formula", value, any_size=True).as_integer_ratio()
            return Ratio(self, *map(self.ring.constant, parts))
        if value in self.generators:
            return Ratio(self, self.ring.gen(self.generators.index(value)), self.one)
        if value.is_Pow:
            return self.number(value.base) ** int(value.exp)
        terms: Any = map(self.number, value.args)
        zero, one = self.number(0), self.number(1)
        return sum(terms, zero) if value.is_Add else math.prod(terms, start=one)

    def magnitude(self, value: Number) -> NoReturn:
        raise TypeError("a formula has no size")

    @contextmanager
    def active(self) -> Iterator[None]:
        with turn():  # SymPy finds the sign of a number by setting mpmath's precision
            self._work = 0
            yield

    def product(self, left: "fmpz_mpoly", right: "fmpz_mpoly") -> "fmpz_mpoly":
        """The product of two polynomials, unless formulas are growing out of hand."""
        sizes = len(left), len(right)
        self._work += sum(sizes)
        terms = sizes[0] * sizes[1]
        if terms > MAX_PRODUCT:  # many of them may be alike: count the possible monomials
            degrees = zip(left.degrees(), right.degrees(), strict=True)
            terms = math.prod(int(a + b + 1) for a, b in degrees)
        if max(sizes) > MAX_TERMS or terms > MAX_PRODUCT or self._work > MAX_WORK:
            raise ValueError(
                f"the formula is too large: the limits are {MAX_TERMS:,} terms in a polynomial and "
                f"{MAX_WORK:,} in all on the way; put numbers in place of some symbols"
            )
        return left * right

    def deliver(self, value: "Ratio | Number") -> Formula:
        """The ratio in SymPy, as a product of irreducible factors if it is not long."""
        import sympy

        ratio = self.number(value)
        factors = []
        for polynomial, exponent in ((ratio.numerator, 1), (ratio.denominator, -1)):
            short = len(polynomial) < _MAX_FACTORED_TERMS
            content, parts = polynomial.factor() if short else (1, [(polynomial, 1)])
            factors.append(sympy.Integer(int(content)) ** exponent)
            for part, power in parts:
                if part.coeffs()[-1] < 0:  # 1 - p reads better than p - 1
                    part = -part
                    factors[0] *= (-1) ** int(power)
                factors.append(self._expression(part) ** (exponent * int(power)))
        return sympy.Mul(*factors)

    def _expression(self, polynomial: "fmpz_mpoly") -> Formula:
        """A polynomial in SymPy.

        SymPy is slow to simplify and sort a product. Powers of distinct symbols cannot combine, so
        we sort all that occur once, in SymPy's own order, and tell it to leave each product alone.
        """
        import sympy

        terms = list(polynomial.terms())
        used = {(i, k) for exponents, _ in terms for i, k in enumerate(exponents) if k}
        powers = {(i, k): self.generators[i] ** int(k) for i, k in used}
        canonical = cmp_to_key(sympy.Basic.compare)
        in_order = sorted(used, key=lambda key: canonical(powers[key]))
        rank = {key: place for place, key in enumerate(in_order)}
        may_combine = not all(each.is_Symbol for each in self.generators)
        monomials = []
        for exponents, coefficient in terms:
            keys = sorted(((i, k) for i, k in enumerate(exponents) if k), key=rank.__getitem__)
            factors = [] if coefficient == 1 else [sympy.Integer(int(coefficient))]
            factors += [powers[key] for key in keys]
            monomials.append(sympy.Mul(*factors, evaluate=may_combine))
        return sympy.Add(*monomials)


def _generators(expression: Formula) -> Iterator[Formula]:
    """The parts that are not numbers, sums, products or whole powers of something simpler."""
    if expression.is_Add or expression.is_Mul:
        for part in expression.args:
            yield from _generators(part)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from _generators(expression.base)
    elif not expression.is_Number:
        yield expression


class Ratio:
    """A ratio of polynomials with no common factor.

    Sums and products cancel before they multiply, as in Henrici (1956), so that greatest common
    divisors are taken of the smallest polynomials possible.
    """

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, field: Formulas, numerator: "fmpz_mpoly", denominator: "fmpz_mpoly") -> None:
        self.field, self.numerator, self.denominator = field, numerator, denominator

    def __add__(self, other: object) -> "Ratio":
        """a/b + c/d. Only a factor that b and d share can cancel from the sum."""
        if not isinstance(other, Ratio | int):
            return NotImplemented
        field, times = self.field, self.field.product
        other = field.number(other)
        a, b, c, d = self.numerator, self.denominator, other.numerator, other.denominator
        if b.is_one() and d.is_one():
            return Ratio(field, a + c, field.one)
        shared = b.gcd(d)
        rest_of_b, rest_of_d = b / shared, d / shared
        numerator = times(a, rest_of_d) + times(c, rest_of_b)
        if numerator.is_zero():
            return field.number(0)
        cancelled = numerator.gcd(shared)
        return Ratio(field, numerator / cancelled, times(rest_of_b, d / cancelled))

    def __mul__(self, other: object) -> "Ratio":
        """(a/b) (c/d). Only a with d, and c with b, can have factors that cancel."""
        if not isinstance(other, Ratio | int):
            return NotImplemented
        field, times = self.field, self.field.product
        other = field.number(other)
        a, b, c, d = self.numerator, self.denominator, other.numerator, other.denominator
        if b.is_one() and d.is_one():
            return Ratio(field, times(a, c), field.one)
        in_ad, in_cb = a.gcd(d), c.gcd(b)
        return Ratio(field, times(a / in_ad, c / in_cb), times(b / in_cb, d / in_ad))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Ratio":
        return Ratio(self.field, -self.numerator, self.denominator)

    def __sub__(self, other: Any) -> "Ratio":
        return self + -other

    def __rsub__(self, other: Any) -> "Ratio":
        return -self + other

    def __truediv__(self, other: Any) -> "Ratio":
        if isinstance(other, np.ndarray):  # NumPy then divides by each entry
            return NotImplemented
        return self * self.field.number(other) ** -1

    def __rtruediv__(self, other: Any) -> "Ratio":
        return self**-1 * other

    def __pow__(self, power: int) -> "Ratio":
        if abs(power) > MAX_POWER:
            raise ValueError(f"a power in a formula must be at most {MAX_POWER:,}, not {power}")
        if power < 0:
            if self.numerator.is_zero():
                raise ValueError("the formula divides by zero")
            return Ratio(self.field, self.denominator, self.numerator) ** -power
        if power <= 1:
            return self if power else self.field.number(1)
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def __eq__(self, other: object) -> bool:
        return bool((self - other).numerator.is_zero())


def precision_for(values: Iterable[object], digits: int | None, exact: bool) -> Precision:
    """Exact for SymPy input, unless `digits` is asked for; otherwise what was asked for."""
    precision = Precision.of(digits, exact)
    given = [value for value in values if is_sympy(value)]
    if digits is not None and any(value.free_symbols for value in given):
        raise ValueError("digits cannot be given with symbols: the result is a formula")
    if digits is not None or not given:
        return precision
    field = Formulas.of(given)
    return Precision(field=field) if field.generators else Precision.of(exact=True)


def in_arithmetic(ar: Arithmetic, value: object) -> Any:
    """A user's number or SymPy expression in an arithmetic. Only formulas can hold a symbol."""
    if isinstance(ar, Formulas):
        return ar.number(value)
    if has_symbols(value):
        raise ValueError(f"this needs numbers, not {value}")
    return ar.number(real("a number", value, any_size=True))
