"""A precedence chart's in-control figures as SymPy formulas."""

from collections import defaultdict

from exactrl.charts.precedence._rule import alarm
from exactrl.numerics._beta import at_least
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Formula
from exactrl.solvers.phase1.limits._exact import symbols
from exactrl.solvers.phase1.limits._model import Model

INTEGRALS = ("arl", "far", "second-moment")
_MAX_DEGREE = 100


def far_formula(like: Model, m: Formula, orders: list[Formula], width: int) -> Formula:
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
    chances = symbols(like, width)[1:]
    beyond = [at_least(x.rank, like.n, p, 1 - p) for x, p in zip(like.sides, chances, strict=True)]
    rising = [[sympy.rf(x, i) for i in range(like.n * width + 1)] for x in (*orders, m + 1)]
    terms = defaultdict(list)
    for powers, factor in alarm(like, [1 - sum(beyond), *beyond]).terms():
        means = (each[i] for each, i in zip(rising[:-1], powers, strict=False))
        terms[int(sum(powers))].append(sympy.Mul(int(factor), *means))
    return sympy.Add(*(sympy.Add(*top) / rising[-1][i] for i, top in terms.items()))


def integral(model: Model, of: str) -> Formula:
    """A figure given the limits, times the density of their levels x < y, under an integral."""
    import sympy

    x, y = sympy.symbols("x y")
    levels = [level for level, order in ((x, model.a), (y, model.b)) if order]
    names = [sympy.Dummy() for _ in levels]

    def given(ar: Formulas) -> list[object]:
        beyond = list(map(ar.number, names))
        chances = [1 - sum(beyond), *beyond]
        if of == "far":
            return [alarm(model, chances)]
        return model.scheme.chain(chances).moments(1 if of == "arl" else 2)[-1:]

    (figure,) = Precision(field=Formulas.of(names)).compute(given)  # type: ignore[arg-type]
    for name, level, side in zip(names, levels, model.sides, strict=True):
        p, q = (level, 1 - level)[:: -side.sign]
        terms = (
            sympy.binomial(model.n, i) * p**i * q ** (model.n - i)
            for i in range(side.rank, model.n + 1)
        )
        figure = figure.xreplace({name: sympy.Add(*terms)})
    density = [sympy.factorial(model.m, evaluate=model.m <= 1000)]
    for low, high, count in zip([0, *levels], [*levels, 1], model.counts, strict=True):
        density += [
            (high - low) ** (count - 1),
            1 / sympy.factorial(count - 1, evaluate=model.m <= 1000),
        ]
    ranges = [(level, 0, top) for level, top in zip(levels, [*levels[1:], 1], strict=True)]
    return sympy.Integral(sympy.Mul(figure, *density), *ranges)
