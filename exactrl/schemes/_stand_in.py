"""The numbers that an update rule is given while it is traced.

Arithmetic on a stand-in builds an `Expression`. A comparison asks the tracer which way to go this
time, and returns an ordinary truth value, so that `if`, `and`, `abs`, `min` and `max` need nothing
special. The chart's constants are stand-ins too, which keeps `1 - lam` and `sqrt(lam)` exact.
"""

import math
import numbers
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from exactrl.schemes._expression import Expression

Signs = frozenset[int]
"""Some of -1, 0 and 1."""
ALL_SIGNS = frozenset({-1, 0, 1})
_ONE = Expression(Fraction(1))


class Unfollowable(BaseException):
    """The update used a stand-in in a way that has no formula.

    It is no `Exception`, so that a `try` in the update does not swallow it.
    """


class Oracle(Protocol):
    """What stand-ins need from their tracer."""

    def has_sign(self, expression: Expression, signs: Signs) -> bool:
        """Whether the expression has one of these signs, on the way that is being followed."""

    def read_float(self, value: float) -> Fraction:
        """The number that a float in the update stands for."""


def as_expression(value: object, oracle: Oracle) -> Expression | None:
    """A stand-in or a finite number as an expression, or None for anything else."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:  # as numpy.where gives
        value = value.item()
    if isinstance(value, StandIn):
        return value.expression
    if isinstance(value, numbers.Rational):
        return Expression(Fraction(value))
    if isinstance(value, float) and math.isfinite(value):
        return Expression(oracle.read_float(value))
    return None


def _arithmetic(operation: Callable[..., Expression], reflected: bool = False) -> Any:
    def method(self: "StandIn", other: object) -> Any:
        operand = as_expression(other, self._oracle)
        if operand is None:
            return NotImplemented
        operands = (operand, self.expression) if reflected else (self.expression, operand)
        return self._like(operation(*operands))

    return method


def _comparison(*signs: int) -> Any:
    """The comparison that holds when the difference of its sides has one of these signs."""
    allowed = frozenset(signs)

    def method(self: "StandIn", other: object) -> Any:
        if isinstance(other, float) and math.isinf(other):
            return (-1 if other > 0 else 1) in allowed
        operand = as_expression(other, self._oracle)
        if operand is None:
            return NotImplemented
        return self._oracle.has_sign(self.expression - operand, allowed)

    return method


def _of_constants_only(function: Callable[..., Any], use: str) -> Any:
    """A method that needs a value, and so serves the chart's constants but no variable."""

    def method(*operands: Any) -> Any:
        values = [each._value(use) if isinstance(each, StandIn) else each for each in operands]
        return function(*values)

    return method


def _as_index(value: Fraction | float) -> int:
    if value != int(value):
        raise TypeError(f"{float(value):g} is not a whole number")
    return int(value)


class StandIn:
    """A number that is known as a formula."""

    __slots__ = ("_oracle", "expression")

    def __init__(self, expression: Expression, oracle: Oracle) -> None:
        self.expression, self._oracle = expression, oracle

    def _like(self, expression: Expression) -> "StandIn":
        return StandIn(expression, self._oracle)

    def _value(self, use: str) -> Fraction | float:
        if self.expression.variables:
            raise Unfollowable(f"it {use} a number that depends on the data")
        return float(self.expression) if self.expression.terms else self.expression.constant

    __add__ = __radd__ = _arithmetic(operator.add)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, True)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(operator.pow, True)

    __lt__ = _comparison(-1)
    __le__ = _comparison(-1, 0)
    __eq__ = _comparison(0)
    __ne__ = _comparison(-1, 1)
    __ge__ = _comparison(0, 1)
    __gt__ = _comparison(1)

    __float__ = _of_constants_only(float, "calls math, SciPy or float on")
    __int__ = __trunc__ = _of_constants_only(int, "truncates")
    __floor__ = _of_constants_only(math.floor, "rounds")
    __ceil__ = _of_constants_only(math.ceil, "rounds")
    __round__ = _of_constants_only(round, "rounds")
    __floordiv__ = _of_constants_only(operator.floordiv, "rounds")
    __mod__ = _of_constants_only(operator.mod, "takes the remainder of")
    __index__ = _of_constants_only(_as_index, "counts or indexes with")
    __hash__ = _of_constants_only(lambda value: hash(float(value)), "looks up")

    def __bool__(self) -> bool:
        return self != 0

    def __pos__(self) -> "StandIn":
        return self

    def __neg__(self) -> "StandIn":
        return self._like(-self.expression)

    def __abs__(self) -> "StandIn":
        return -self if self < 0 else self

    # numpy's functions call the methods of the same names.

    def exp(self) -> "StandIn":
        return self._like(self.expression.exp())

    def log(self) -> "StandIn":
        return self._like(self.expression.log())

    def sqrt(self) -> "StandIn":
        return self._like(self.expression.sqrt())

    def expm1(self) -> "StandIn":
        return self._like(self.expression.exp() - _ONE)

    def log1p(self) -> "StandIn":
        return self._like((self.expression + _ONE).log())
