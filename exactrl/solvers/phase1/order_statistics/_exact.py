"""In-control probabilities as exact rationals.

Given the limits, the chance of any event among finitely many points is a polynomial in pL and pU.
In control these are binomial tails, and so polynomials in the levels x and z = 1 - y. With rising
factorials (a)_i = a (a + 1) ... (a + i - 1), the Dirichlet distribution has the moments

    E[x^i z^k] = (a)_i (m - b + 1)_k / (m + 1)_(i + k).

An outer limit of order o has the level x u, where u is Beta(o, a - o) and independent of the rest.
So its powers are averaged first, by E[u^i] = (o)_i / (a)_i.

All the work is in whole numbers and fractions, so there is no error.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

from exactrl.numerics._beta import at_least
from exactrl.numerics._types import Number
from exactrl.runlength._chain import Kind
from exactrl.solvers.phase1.order_statistics._model import LimitSide, PrecedenceModel

if TYPE_CHECKING:
    from flint import fmpz_mat, fmpz_mpoly, fmpz_poly

# The polynomials in pL and pU have the degree k, and those in x and z the degree n k.
MAX_STEPS = 300
MAX_DEGREE = 3000
MAX_OUTER_STEPS = 30  # with outer limits a polynomial has four variables, and k^4 / 24 terms


def exact_probabilities(model: PrecedenceModel, kind: Kind, steps: Sequence[int]) -> list[Number]:
    """P(T = t), P(T <= t) or P(T > t) for rising t."""
    chain = model.rule.chain(polynomial_chances(model, model.tau + steps[-1]))
    masses = chain.after(None, model.tau)
    lasting = expectation(model, sum(masses.values()))
    chances = chain.starting(masses).probabilities(None, kind, steps)
    return [expectation(model, each) / lasting for each in chances]


def polynomial_chances(model: PrecedenceModel, points: int) -> list[Number]:
    """1 - pL - pU, pL and pU as polynomials, for an event among so many points.

    A one-sided chart has only the chance beyond its own limit. With outer limits, further
    variables are the chances beyond those, and the zones are those of `PrecedenceModel.chances`.
    """
    from flint import fmpz_mpoly_ctx

    if points > MAX_STEPS or points * model.n > MAX_DEGREE:
        raise ValueError(
            f"exact probabilities need k <= {MAX_STEPS} and n k <= {MAX_DEGREE:,}, not k = "
            f"{points:,} with n = {model.n}: use digits"
        )
    if model.outer:
        if points > MAX_OUTER_STEPS:
            raise ValueError(
                f"with outer limits, exact results need k <= {MAX_OUTER_STEPS}, not {points:,}"
            )
        variables = fmpz_mpoly_ctx.get(("p", 4), "lex").gens()
        inner, outer = variables[: len(model.sides)], variables[2:][: len(model.sides)]
        return [1 - sum(inner), *map(operator.sub, inner, outer), *outer]
    beyond = fmpz_mpoly_ctx.get(("p", 2), "lex").gens()[: len(model.sides)]
    return [1 - sum(beyond), *beyond]


def expectation(model: PrecedenceModel, polynomial: "fmpz_mpoly | int") -> Number:
    """The mean over the limits of a polynomial in the chances from `polynomial_chances`.

    Expanding it in x and z would give (n k)^2 terms. But the numerator of each moment is a factor
    for x times a factor for z, and the denominator depends only on the total degree. So each side
    is weighted by its own factor, and both are then multiplied as polynomials in one variable.
    """
    from flint import fmpq, fmpz, fmpz_mat

    if isinstance(polynomial, int):
        return fmpq(polynomial)
    if model.outer:
        return _expectation_with_outer(model, model.outer, polynomial)
    degree = max(int(polynomial.total_degree()), 0)
    coefficients = fmpz_mat(degree + 1, degree + 1)
    for (first_power, second_power), coefficient in polynomial.terms():
        coefficients[int(first_power), int(second_power)] = coefficient

    first, last = model.sides[0], model.sides[-1]
    powers = _weighted(_powers(first, model.n, degree), first)
    cofactors = _weighted(coefficients * _powers(last, model.n, degree), last)
    by_degree: fmpz_poly = sum(map(operator.mul, powers, cofactors))

    # Horner's rule brings the terms onto the denominator of the highest degree.
    numerator = fmpz(0)
    for i, coefficient in enumerate(by_degree.coeffs()):
        numerator = numerator * (model.m + i) + coefficient
    return fmpq(numerator, _rising_factorials(model.m + 1, max(by_degree.degree(), 0))[-1])


def _expectation_with_outer(model: PrecedenceModel, outer: int, polynomial: "fmpz_mpoly") -> Number:
    """The same for a polynomial in the chances beyond the inner limits and the outer ones."""
    from flint import fmpq, fmpq_poly

    x = fmpq_poly([0, 1])
    highest = model.n * max(int(polynomial.total_degree()), 0)
    rising = cache(partial(_rising_factorials, last=highest))

    @cache
    def of_side(side: LimitSide, inner_power: int, outer_power: int) -> fmpq_poly:
        """One side's factor, averaged over u, with the coefficient of x^i multiplied by (a)_i."""
        chance, of_inner = at_least(side.rank, model.n, x, 1 - x), rising(side.order)
        terms = zip((chance**outer_power).coeffs(), rising(outer), of_inner, strict=False)
        averaged = fmpq_poly([term * above / below for term, above, below in terms])
        product = averaged * chance**inner_power
        return fmpq_poly(list(map(operator.mul, product.coeffs(), of_inner)))

    first, last = model.sides[0], model.sides[-1]
    cofactors: dict[tuple[int, int], fmpq_poly] = defaultdict(fmpq_poly)
    for powers, coefficient in polynomial.terms():
        inner_first, inner_last, outer_first, outer_last = map(int, powers)
        cofactors[inner_first, outer_first] += coefficient * of_side(last, inner_last, outer_last)
    by_degree = sum((of_side(first, *key) * each for key, each in cofactors.items()), 0 * x)
    return sum(map(operator.truediv, by_degree.coeffs(), rising(model.m + 1)), fmpq(0))


def _rising_factorials(start: int, last: int) -> list[Number]:
    """(start)_i for i from 0 to `last`."""
    from flint import fmpz

    return list(itertools.accumulate(range(start, start + last), operator.mul, initial=fmpz(1)))


def _powers(side: LimitSide, n: int, degree: int) -> "fmpz_mat":
    """A matrix whose row i is this side's chance to the power i, as a polynomial in its level."""
    from flint import fmpz_mat, fmpz_poly

    x = fmpz_poly([0, 1])
    chance = at_least(side.rank, n, x, 1 - x)
    powers = itertools.accumulate([chance] * degree, operator.mul, initial=x**0)
    return fmpz_mat([[power[i] for i in range(n * degree + 1)] for power in powers])


def _weighted(rows: "fmpz_mat", side: LimitSide) -> list["fmpz_poly"]:
    """Each row as a polynomial, with the i-th coefficient multiplied by (order)_i."""
    from flint import fmpz_poly

    factors = _rising_factorials(side.order, rows.ncols() - 1)
    return [fmpz_poly(list(map(operator.mul, row, factors))) for row in rows.tolist()]
