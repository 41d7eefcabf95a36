"""Exact arithmetic on formulas: reduced ratios of python-flint's polynomials.

The variables are SymPy's symbols and whatever else in the input is not rational, such as
`sqrt(2)` or `erf(x)`.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cmp_to_key
from typing import TYPE_CHECKING, Any, NoReturn

from exactrl.numerics._arithmetic import Arithmetic, Number, turn
from exactrl.numerics._checks import has_symbols, is_formula, is_sympy, real
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Formula

if TYPE_CHECKING:
    from flint import fmpz_mpoly

MAX_TERMS = 50_000
MAX_PRODUCT = 20_000_000
MAX_WORK = 8_000_000
MAX_POWER = 10_000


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
        if terms > MAX_PRODUCT:
            degrees = zip(left.degrees(), right.degrees(), strict=True)
            terms = math.prod(int(a + b + 1) for a, b in degrees)
        if max(sizes) > MAX_TERMS or terms > MAX_PRODUCT or self._work > MAX_WORK:
            raise ValueError(
                f"the formula is too large: the limits are {MAX_TERMS:,} terms in a polynomial and "
                f"{MAX_WORK:,} in all on the way; put numbers in place of some symbols"
            )
        return left * right

    def deliver(self, value: Number) -> Formula:
        """The ratio in SymPy, as a product of irreducible factors if it is not long."""
        import sympy

        value = self.number(value)
        factors = []
        for polynomial, sign in ((value.top, 1), (value.bottom, -1)):
            short = len(polynomial) < 2000
            content, parts = polynomial.factor() if short else (1, [(polynomial, 1)])
            factors.append(sympy.Integer(int(content)) ** sign)
            for part, power in parts:
                if part.coeffs()[-1] < 0:  # 1 - p reads better than p - 1
                    part, factors[0] = -part, factors[0] * (-1) ** int(power)
                factors.append(self._expression(part) ** (sign * int(power)))
        return sympy.Mul(*factors)

    def _expression(self, polynomial: "fmpz_mpoly") -> Formula:
        import sympy

        terms = list(polynomial.terms())
        used = {(i, k) for powers, _ in terms for i, k in enumerate(powers) if k}
        power = {(i, k): self.generators[i] ** int(k) for i, k in used}
        # Powers of distinct symbols cannot combine. Given in SymPy's own order, their product needs
        # no evaluation, which is slow.
        final = all(each.is_Symbol for each in self.generators)
        canonical = cmp_to_key(sympy.Basic.compare)
        order = sorted(used, key=lambda key: canonical(power[key]))
        rank = {key: place for place, key in enumerate(order)}
        monomials = []
        for powers, coefficient in terms:
            keys = sorted(((i, k) for i, k in enumerate(powers) if k), key=rank.__getitem__)
            factors = [sympy.Integer(int(coefficient))] * (coefficient != 1)
            monomials.append(sympy.Mul(*factors, *map(power.get, keys), evaluate=not final))
        return sympy.Add(*monomials)


def _generators(expression: Formula) -> Iterator[Formula]:
    if expression.is_Add or expression.is_Mul:
        for part in expression.args:
            yield from _generators(part)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from _generators(expression.base)
    elif not expression.is_Number:
        yield expression


class Ratio:
    """A ratio of polynomials with no common factor."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: Formulas, top: "fmpz_mpoly", bottom: "fmpz_mpoly") -> None:
        self.field, self.top, self.bottom = field, top, bottom

    def __add__(self, other: Number) -> "Ratio":
        if not isinstance(other, Ratio | int):
            return NotImplemented
        field = self.field
        other, times = field.number(other), field.product
        if self.bottom.is_one() and other.bottom.is_one():
            return Ratio(field, self.top + other.top, field.one)
        shared = self.bottom.gcd(other.bottom)
        left, right = self.bottom / shared, other.bottom / shared
        top = times(self.top, right) + times(other.top, left)
        if top.is_zero():
            return field.number(0)
        common = top.gcd(shared)
        return Ratio(field, top / common, times(left, other.bottom / common))

    def __mul__(self, other: Number) -> "Ratio":
        if not isinstance(other, Ratio | int):
            return NotImplemented
        field = self.field
        other = field.number(other)
        if self.bottom.is_one() and other.bottom.is_one():
            return Ratio(field, field.product(self.top, other.top), field.one)
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        top = field.product(self.top / first, other.top / second)
        return Ratio(field, top, field.product(self.bottom / second, other.bottom / first))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Ratio":
        return Ratio(self.field, -self.top, self.bottom)

    def __sub__(self, other: Number) -> "Ratio":
        return self + -other

    def __rsub__(self, other: Number) -> "Ratio":
        return -self + other

    def __truediv__(self, other: Number) -> "Ratio":
        return self * self.field.number(other) ** -1

    def __rtruediv__(self, other: Number) -> "Ratio":
        return self**-1 * other

    def __pow__(self, power: int) -> "Ratio":
        if abs(power) > MAX_POWER:
            raise ValueError(f"a power in a formula must be at most {MAX_POWER:,}, not {power}")
        if power < 0:
            if self.top.is_zero():
                raise ValueError("the formula divides by zero")
            return Ratio(self.field, self.bottom, self.top) ** -power
        if power <= 1:
            return self if power else self.field.number(1)
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def __eq__(self, other: object) -> bool:
        return bool((self - other).top.is_zero())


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


def in_arithmetic(ar: Arithmetic, value: object) -> Number:
    if isinstance(ar, Formulas):
        return ar.number(value)
    if has_symbols(value):
        raise ValueError(f"this needs numbers, not {value}")
    return ar.number(real("a number", value, any_size=True))
