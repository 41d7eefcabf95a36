"""In-control probabilities as exact rationals.

Given the limits, the chance of any event among finitely many points is a polynomial in pL and
pU, which are polynomials in x and z = 1 - y; and with rising factorials (a)_i,

    E[x^i z^k] = (a)_i (m - b + 1)_k / (m + 1)_(i + k).
"""

import itertools
import operator
from collections.abc import Sequence

from exactrl.numerics._arithmetic import Number
from exactrl.numerics._beta import at_least
from exactrl.runlength._chain import Kind
from exactrl.solvers.phase1.limits._model import Model, Side

MAX_STEPS = 300
MAX_DEGREE = 3000


def symbols(model: Model, points: int) -> list[Number]:
    """The chances of the model's letters as polynomials, for an event among so many points."""
    from flint import fmpz_mpoly_ctx

    if points > MAX_STEPS or points * model.n > MAX_DEGREE:
        raise ValueError(
            f"exact probabilities need k <= {MAX_STEPS} and n k <= {MAX_DEGREE:,}, not k = "
            f"{points:,} with n = {model.n}: use digits"
        )
    beyond = fmpz_mpoly_ctx.get(("p", 2), "lex").gens()[: len(model.sides)]
    return [1 - sum(beyond), *beyond]


def expectation(model: Model, polynomial: Number) -> Number:
    """The mean over the limits of a polynomial in the chances from `symbols`."""
    from flint import fmpq, fmpz, fmpz_mat, fmpz_poly

    if isinstance(polynomial, int):
        return fmpq(polynomial)
    degree = max(int(polynomial.total_degree()), 0)
    terms = fmpz_mat(degree + 1, degree + 1)
    for (first, second), coefficient in polynomial.terms():
        terms[int(first), int(second)] = coefficient

    def rising(start: int) -> list[Number]:
        factors = range(start, start + model.n * degree)
        return list(itertools.accumulate(factors, operator.mul, initial=fmpz(1)))

    def powers(side: Side) -> Number:
        """Row i has the coefficients of the i-th power of this side's chance."""
        x = fmpz_poly([0, 1])
        chance = at_least(side.rank, model.n, x, 1 - x)
        rows = itertools.accumulate([chance] * degree, operator.mul, initial=x**0)
        return fmpz_mat([[row[i] for i in range(model.n * degree + 1)] for row in rows])

    def weighted(rows: Number, side: Side) -> list[Number]:
        weights = rising(side.order)
        return [fmpz_poly(list(map(operator.mul, row, weights))) for row in rows.tolist()]

    first, last = model.sides[0], model.sides[-1]
    total: Number = sum(
        map(operator.mul, weighted(powers(first), first), weighted(terms * powers(last), last))
    )
    numerator, denominator = fmpz(0), rising(model.m + 1)[max(total.degree(), 0)]
    for i, coefficient in enumerate(total.coeffs()):
        numerator = numerator * (model.m + i) + coefficient
    return fmpq(numerator, denominator)


def probabilities(model: Model, kind: Kind, steps: Sequence[int]) -> list[Number]:
    chain = model.scheme.chain(symbols(model, steps[-1]))
    return [expectation(model, each) for each in chain.probabilities(None, kind, steps)]
