"""A precedence chart's in-control figures as SymPy formulas."""

from collections import defaultdict
from typing import Any

from exactrl.charts.precedence._rule import conditional_false_alarm_rate
from exactrl.numerics._beta import at_least
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Formula
from exactrl.solvers.phase1.order_statistics._exact import polynomial_chances
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel

INTEGRALS = ("arl", "far", "second-moment")
_MAX_DEGREE = 100  # a formula has up to half the square of this many terms
_MAX_FACTORIAL = 1000  # for a larger m, factorials have thousands of digits and stay unevaluated


def far_formula(like: PrecedenceModel, m: Formula, orders: list[Formula], width: int) -> Formula:
    """The false-alarm rate for limits of these orders, each counted from its own end.

    It is a polynomial in the levels x and z of the limits, so counted, and with rising factorials
    E[x^i z^k] = (a)_i (m - b + 1)_k / (m + 1)_(i + k).
    """
    import sympy

    if like.n * width > _MAX_DEGREE:
        raise ValueError(
            f"a formula needs n times the rule's window to be at most {_MAX_DEGREE}, not "
            f"{like.n * width:,}"
        )
    levels = polynomial_chances(like, width)[1:]  # the two variables stand here for x and z
    beyond = [
        at_least(side.rank, like.n, level, 1 - level)
        for side, level in zip(like.sides, levels, strict=True)
    ]
    rate: Any = conditional_false_alarm_rate(like, [1 - sum(beyond), *beyond])

    def rising_factorials(start: Formula) -> list[Formula]:
        return [sympy.rf(start, i) for i in range(like.n * width + 1)]

    factors = [rising_factorials(order) for order in orders]
    denominators = rising_factorials(m + 1)
    by_degree = defaultdict(list)
    for powers, coefficient in rate.terms():
        numerators = (of_limit[i] for of_limit, i in zip(factors, powers, strict=False))
        by_degree[int(sum(powers))].append(sympy.Mul(int(coefficient), *numerators))
    return sympy.Add(*(sympy.Add(*terms) / denominators[i] for i, terms in by_degree.items()))


def integral(model: PrecedenceModel, of: str) -> Formula:
    """A figure given the limits, times the density of their levels x < y, under an integral."""
    import sympy

    x, y = sympy.symbols("x y")
    levels = [level for level, order in ((x, model.a), (y, model.b)) if order]
    names = [sympy.Dummy() for _ in levels]

    def given(ar: Formulas) -> list[object]:
        beyond = list(map(ar.number, names))
        chances: list[Any] = [1 - sum(beyond), *beyond]
        if of == "far":
            return [conditional_false_alarm_rate(model, chances)]
        return model.rule.chain(chances).moments(1 if of == "arl" else 2)[-1:]

    (figure,) = Precision(field=Formulas.of(names)).compute(given)  # type: ignore[arg-type]
    for name, level, side in zip(names, levels, model.sides, strict=True):
        p, q = side.beyond((level, 1 - level)), side.within((level, 1 - level))
        binomial_tail = (
            sympy.binomial(model.n, i) * p**i * q ** (model.n - i)
            for i in range(side.rank, model.n + 1)
        )
        figure = figure.xreplace({name: sympy.Add(*binomial_tail)})

    def factorial(k: int) -> Formula:
        return sympy.factorial(k, evaluate=model.m <= _MAX_FACTORIAL)

    density = [factorial(model.m)]
    for low, high, count in zip([0, *levels], [*levels, 1], model.spacings, strict=True):
        density += [(high - low) ** (count - 1), 1 / factorial(count - 1)]
    ranges = [(level, 0, top) for level, top in zip(levels, [*levels[1:], 1], strict=True)]
    return sympy.Integral(sympy.Mul(figure, *density), *ranges)
