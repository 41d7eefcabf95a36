"""Testing someone's formula against ours.

The two are equal if their difference reduces to 0. Otherwise we look for a counterexample: simple
fractions for the symbols that make a valid chain, and at which the formulas differ.

A run length that has no formula is compared with the value of theirs, to the digits that it has.
"""

import itertools
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from exactrl.numerics._arithmetic import Arithmetic, turn
from exactrl.numerics._checks import is_sympy, real
from exactrl.numerics._errors import AccuracyError, NoValue
from exactrl.numerics._expressions import parse_expression
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._numerical_formula import formula_value
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Formula, Number

_SPARE_DIGITS = 3  # of their value, beyond those that are compared
_CANCELLED = 1e-300  # a value that may be 0, and is surely below this, is taken to be 0
_TRIES = 3000  # points, among which to find some that make a valid chain
_VALID_POINTS = 30  # at which two different formulas would hardly all agree
_DIGITS, _ZERO = 30, 1e-60  # to which an irrational difference is evaluated, and what counts as 0


@dataclass(frozen=True)
class FormulaCheck:
    """The verdict of `RunLength.check` on a formula. It is true if the formula is right.

    Attributes
    ----------
    equal
        Whether the two are the same function.
    difference
        The given formula less the derived one, in lowest terms. If this is 0, it is the proof of
        equality.
    point
        If they differ, values of the symbols at which they do. Those values make a valid chain.
    values
        The values of the derived and of the given formula at that point.
    digits
        For a numerical test, the digits that were compared. The formulas are then just values.
    ours
        The formula that the library derived.
    theirs
        The formula that was given.
    """

    equal: bool
    ours: Formula
    theirs: Formula
    difference: Formula
    point: dict[Formula, Formula] | None = None
    values: tuple[Formula, Formula] | None = None
    digits: int | None = None

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        if self.digits and self.equal:
            return f"agrees to {self.digits} digits"
        if self.point is None or self.values is None:
            return "equal: the difference reduces to 0"
        where = ", ".join(f"{symbol} = {value}" for symbol, value in self.point.items())
        verdict = f"different at {where}" if where else "different"
        return f"{verdict}: {self.values[1]}, not {self.values[0]}"


def compare(ours: Formula, formula: object, chances: Sequence[Formula]) -> FormulaCheck:
    """The verdict. `chances` are the chain's entries, which a point must keep between 0 and 1."""
    import sympy

    known = {str(symbol): symbol for each in (ours, *chances) for symbol in each.free_symbols}
    theirs = _in_our_symbols(formula, known)
    if sympy.oo in (ours, theirs):
        difference = sympy.S.Zero if ours == theirs else theirs - ours
    else:
        field = Formulas.of([ours, theirs])
        difference = field.deliver(field.number(theirs) - field.number(ours))
    if difference == 0:
        return FormulaCheck(True, ours, theirs, difference)
    points = _points([known[name] for name in sorted(known)])
    valid = (at for at in points if all(_within(chance.xreplace(at)) for chance in chances))
    for point in itertools.islice(valid, _VALID_POINTS):
        gap = difference.xreplace(point)
        with turn():  # evalf sets mpmath's precision
            size = abs(gap if gap.is_Rational else gap.evalf(_DIGITS, chop=_ZERO))
        if size != 0:
            values = ours.xreplace(point), theirs.xreplace(point)
            return FormulaCheck(False, ours, theirs, difference, point, values)
    with turn():
        simplest = sympy.simplify(difference)
    if simplest == 0:  # roots and functions have identities of their own
        return FormulaCheck(True, ours, theirs, sympy.S.Zero)
    raise AccuracyError("the formulas could be shown neither equal nor different")


def compare_numerically(
    ours: Any, formula: object, where: Mapping[str, object], digits: int
) -> FormulaCheck:
    """The verdict on a formula at one point, where our value has so many digits."""
    import mpmath

    text = str(formula) if isinstance(formula, str) or is_sympy(formula) else None
    text = str(real("formula", formula, any_size=True)) if text is None else text

    def value(ar: Arithmetic) -> list[Number]:
        ball = formula_value(ar, text, where)
        has_cancelled = ball.contains(0) and ball.rad() < _CANCELLED
        return [0 if has_cancelled else ball]

    try:
        (theirs,) = Precision(digits + _SPARE_DIGITS).compute(value)
    except AccuracyError:
        raise NoValue(f"the formula {text!r:.80} has no real value that can be found") from None
    with turn(), mpmath.workdps(digits + _SPARE_DIGITS):
        difference = theirs - ours
        equal = bool(abs(difference) <= abs(theirs) * mpmath.mpf(10) ** -digits)
    if isinstance(ours, float):
        theirs, difference = float(theirs), float(difference)
    point, values = (None, None) if equal else (dict(where), (ours, theirs))
    return FormulaCheck(equal, ours, theirs, difference, point, values, digits)


def _in_our_symbols(formula: object, known: dict[str, Formula]) -> Formula:
    """The user's text, number or expression, with our symbols in place of any of the same name."""
    import sympy

    if isinstance(formula, str):
        theirs = parse_expression(formula, known)
    elif is_sympy(formula):
        theirs = formula
    else:
        theirs = sympy.Rational(real("formula", formula, any_size=True))
    unknown = sorted({str(symbol) for symbol in theirs.free_symbols} - set(known))
    if unknown:
        raise ValueError(f"formula has the symbol {unknown[0]}; ours are {sorted(known) or 'none'}")
    return theirs.xreplace({symbol: known[str(symbol)] for symbol in theirs.free_symbols})


def _within(chance: Formula) -> bool:
    with turn():
        return bool(chance.is_real and 0 < chance <= 1)


def _points(symbols: Sequence[Formula]) -> Iterator[dict[Formula, Formula]]:
    """A fixed sequence of points, those with short fractions first.

    The first values are small enough to add up to less than 1, as chances must. Later ones may be
    anywhere below 1, and then up to 10, for symbols such as a shift.
    """
    import sympy

    draw = random.Random(0)
    for tries in range(_TRIES):
        bottom = len(symbols) + 2 + tries // 3
        tops = [bottom // (len(symbols) + 1), bottom - 1, 10 * bottom]
        top = draw.choice(tops[: 1 + tries // 20])
        yield {symbol: sympy.Rational(draw.randint(1, top), bottom) for symbol in symbols}
