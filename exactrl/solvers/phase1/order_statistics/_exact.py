"""In-control probabilities as exact rationals.

Given the limits, the chance of any event among finitely many points is a polynomial in pL and pU.
In control these are binomial tails, and so polynomials in the levels x and z = 1 - y. With rising
factorials (a)_i = a (a + 1) ... (a + i - 1), the Dirichlet distribution has the moments

    E[x^i z^k] = (a)_i (m - b + 1)_k / (m + 1)_(i + k).

All the work is in whole numbers, so there is no error.
"""

import itertools
import operator
from collections.abc import Sequence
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


def exact_probabilities(model: PrecedenceModel, kind: Kind, steps: Sequence[int]) -> list[Number]:
    """P(T = t), P(T <= t) or P(T > t) for rising t."""
    chain = model.rule.chain(polynomial_chances(model, steps[-1]))
    return [expectation(model, each) for each in chain.probabilities(None, kind, steps)]


def polynomial_chances(model: PrecedenceModel, points: int) -> list[Number]:
    """1 - pL - pU, pL and pU as polynomials, for an event among so many points.

    A one-sided chart has only the chance beyond its own limit.
    """
    from flint import fmpz_mpoly_ctx

    if points > MAX_STEPS or points * model.n > MAX_DEGREE:
        raise ValueError(
            f"exact probabilities need k <= {MAX_STEPS} and n k <= {MAX_DEGREE:,}, not k = "
            f"{points:,} with n = {model.n}: use digits"
        )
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
