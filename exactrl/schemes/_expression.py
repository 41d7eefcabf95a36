"""Formulas in the plotted point and the state, as an update rule builds them.

An expression is a rational constant plus rational multiples of some terms. A term is a variable,
or a product, power, exponential or logarithm of other expressions. Collecting like terms in this
way shows at a glance whether a formula is linear, and keeps the chart's constants exact, so that it
can later be evaluated in floats, to any number of digits, or in SymPy.

SymPy would do all this too, but it takes longer to import than a run length takes to compute.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Floats
from exactrl.schemes._ties import without_rounding

_ZERO, _ONE, _HALF = Fraction(0), Fraction(1), Fraction(1, 2)
_MAX_EXACT_POWER = 1000  # a higher power of a fraction stays unevaluated, to keep its digits few


class Variable(NamedTuple):
    """The plotted point, a real part of the state, or a constant that is left open."""

    name: Hashable


class Operation(NamedTuple):
    """The "product" or "power" of two expressions, or the "exp" or "log" of one."""

    name: str
    operands: tuple["Expression", ...]


Term: TypeAlias = Variable | Operation
POINT = Variable("x")


@dataclass(frozen=True)
class Expression:
    """constant + the sum of coefficient * term."""

    constant: Fraction = _ZERO
    terms: tuple[tuple[Term, Fraction], ...] = ()

    @classmethod
    def of(cls, term: Term) -> "Expression":
        return cls(_ZERO, ((term, _ONE),))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.constant, self.terms))

    @cached_property
    def variables(self) -> frozenset[Variable]:
        """Those on which it depends."""
        return frozenset().union(*(variables_of(term) for term, _ in self.terms))

    def __add__(self, other: "Expression") -> "Expression":
        collected = dict(self.terms)
        for term, coefficient in other.terms:
            collected[term] = collected[term] + coefficient if term in collected else coefficient
        terms = tuple(pair for pair in collected.items() if pair[1])
        return Expression(self.constant + other.constant, terms)

    def __neg__(self) -> "Expression":
        return Expression(-self.constant, tuple((term, -each) for term, each in self.terms))

    def __sub__(self, other: "Expression") -> "Expression":
        return self + -other

    def __mul__(self, other: "Expression") -> "Expression":
        if not other.terms:
            return self.times(other.constant)
        if not self.terms:
            return other.times(self.constant)
        return Expression.of(_operation("product", self, other))

    def __truediv__(self, other: "Expression") -> "Expression":
        return self * other ** Expression(-_ONE)

    def __pow__(self, exponent: "Expression") -> "Expression":
        power = exponent.constant
        if not exponent.terms and power.denominator == 1:
            if power == 0:
                return Expression(_ONE)
            if power == 1:
                return self
            if not self.terms and abs(power) <= _MAX_EXACT_POWER:
                return Expression(self.constant**power.numerator)
        return Expression.of(_operation("power", self, exponent))

    def times(self, factor: Fraction) -> "Expression":
        """The product with a rational number."""
        if not factor:
            return Expression()
        terms = tuple((term, coefficient * factor) for term, coefficient in self.terms)
        return Expression(self.constant * factor, terms)

    def exp(self) -> "Expression":
        return Expression.of(_operation("exp", self))

    def log(self) -> "Expression":
        return Expression.of(_operation("log", self))

    def sqrt(self) -> "Expression":
        return self ** Expression(_HALF)

    def derivative(self, variable: Variable) -> "Expression":
        """The partial derivative."""
        if variable not in self._derivatives:
            self._derivatives[variable] = _total(
                _derivative(term, variable).times(coefficient)
                for term, coefficient in self.terms
                if variable in variables_of(term)
            )
        return self._derivatives[variable]

    @cached_property
    def _derivatives(self) -> dict[Variable, "Expression"]:
        return {}

    def is_linear_in(self, variable: Variable) -> bool:
        """Whether it is a + b * variable, where a and b may hold other variables."""
        return variable not in self.derivative(variable).variables

    def substituted(self, values: Mapping[Variable, "Expression"]) -> "Expression":
        """The same with expressions in place of some variables."""
        if not self.variables & values.keys():
            return self
        parts = (_substituted(term, values).times(coefficient) for term, coefficient in self.terms)
        return Expression(self.constant) + _total(parts)

    def normalised(self) -> tuple["Expression", int]:
        """The multiple whose first varying term has the coefficient 1, and that factor's sign.

        Multiples of one expression have the same zeros, so a solver need find those only once.
        """
        terms = sorted(self.terms, key=lambda pair: (not variables_of(pair[0]), _spelling(pair[0])))
        leading = terms[0][1]
        return Expression(self.constant, tuple(terms)).times(1 / leading), 1 if leading > 0 else -1

    @cached_property
    def float_parts(self) -> list[tuple[Term | None, Any]]:
        """`parts` in floats, kept because converting fractions takes longer than adding arrays."""
        return self.parts(np.float64)

    def parts(self, number: Callable[[Fraction], Any]) -> list[tuple[Term | None, Any]]:
        """Each term and its coefficient, with None for the constant's term and for a factor 1."""
        found: list[tuple[Term | None, Any]] = [
            (term, None if coefficient == 1 else number(coefficient))
            for term, coefficient in self.terms
        ]
        return [*found, (None, number(self.constant))] if self.constant or not found else found

    def __float__(self) -> float:
        """Its value under the rule for ties, if it has no variables."""
        if not self.terms:
            return float(self.constant)
        with np.errstate(all="ignore"):
            return float(Evaluation({}, ties=True)(self))


@lru_cache(maxsize=4096)
def _operation(name: str, *operands: Expression) -> Operation:
    """Equal operations are mostly one object, which a dict then finds without comparing them."""
    return Operation(name, operands)


def variables_of(term: Term) -> frozenset[Variable]:
    if isinstance(term, Variable):
        return frozenset([term])
    return frozenset().union(*(operand.variables for operand in term.operands))


@lru_cache(maxsize=4096)
def _spelling(term: Term) -> str:
    """Puts terms in an order that is the same in every process, unlike that of their hashes."""
    return repr(term)


def linear_coefficients(expression: Expression, variables: Sequence[Variable]) -> Floats | None:
    """The constant and then each variable's coefficient, or None if it is not linear."""
    slopes = [expression.derivative(variable) for variable in variables]
    if any(slope.variables for slope in slopes):
        return None
    constant = expression.substituted(dict.fromkeys(variables, Expression()))
    return np.array([float(each) for each in (constant, *slopes)])


def _total(parts: Iterable[Expression]) -> Expression:
    return sum(parts, Expression())


def _derivative(term: Term, variable: Variable) -> Expression:
    """The derivative of a term that holds the variable."""
    if isinstance(term, Variable):
        return Expression(_ONE)
    first, second = term.operands[0], term.operands[-1]
    first_slope, second_slope = first.derivative(variable), second.derivative(variable)
    if term.name == "product":
        return first_slope * second + first * second_slope
    if term.name == "exp":
        return first_slope * Expression.of(term)
    if term.name == "log":
        return first_slope / first
    through_base = second * first ** (second - Expression(_ONE)) * first_slope
    return through_base + Expression.of(term) * first.log() * second_slope


def _substituted(term: Term, values: Mapping[Variable, Expression]) -> Expression:
    if isinstance(term, Variable):
        return values.get(term, Expression.of(term))
    operands = tuple(operand.substituted(values) for operand in term.operands)
    if term.name == "product":
        return operands[0] * operands[1]
    if term.name == "power":
        return operands[0] ** operands[1]
    return Expression.of(_operation(term.name, *operands))


class Evaluation:
    """Evaluates expressions where the variables have given values, which may be arrays.

    `number` converts a fraction, and `functions` is the module that has `exp`, `log` and `sqrt`:
    numpy for floats and balls, or SymPy. With `ties`, sums of floats follow the rule for ties.
    A term that several expressions share is computed once.
    """

    def __init__(
        self,
        values: Mapping[Variable, Any],
        number: Callable[[Fraction], Any] = np.float64,
        functions: Any = np,
        *,
        ties: bool = False,
    ) -> None:
        self._known: dict[Term, Any] = {**values}  # type: ignore[dict-item]
        self._number, self._functions, self._ties = number, functions, ties

    def __call__(self, expression: Expression) -> Any:
        is_float = self._number is np.float64
        parts = []
        for term, factor in expression.float_parts if is_float else expression.parts(self._number):
            if term is None:
                parts.append(factor)
            else:
                parts.append(self._term(term) if factor is None else self._term(term) * factor)
        total = sum(parts[1:], parts[0])
        if self._ties and len(parts) > 1:
            return without_rounding(total, sum(map(abs, parts)))
        return total

    def _term(self, term: Term) -> Any:
        value = self._known.get(term)
        if value is None:
            assert isinstance(term, Operation), f"{term} has no value"
            value = self._known[term] = self._operation(term)
        return value

    def _operation(self, operation: Operation) -> Any:
        first = self(operation.operands[0])
        if operation.name in ("exp", "log"):
            return getattr(self._functions, operation.name)(first)
        second = operation.operands[1]
        if operation.name == "product":
            return first * self(second)
        if not second.terms and second.constant == _HALF:
            return self._functions.sqrt(first)
        if not second.terms and second.constant.denominator == 1:
            return _whole_power(first, second.constant.numerator)
        return first ** self(second)


def evaluation_in(ar: Arithmetic, values: Mapping[Variable, Any]) -> Evaluation:
    """An evaluation in floats, in balls, or in an exact arithmetic if all is rational."""
    return Evaluation(values) if ar is DOUBLE else Evaluation(values, ar.number)


def _whole_power(base: Any, power: int) -> Any:
    """By repeated squaring, since `**` is slow for floats, and fails for a ball about 0."""
    if power < 0:
        return 1 / _whole_power(base, -power)
    if power == 1:
        return base
    half = _whole_power(base, power // 2)
    return half * half * base if power % 2 else half * half
