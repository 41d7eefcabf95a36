"""In-control probabilities as exact rationals.

Given the limits, the chance of any event among finitely many points is a polynomial in pL and
pU, which are polynomials in x and z = 1 - y; and with rising factorials (a)_i,

    E[x^i z^k] = (a)_i (m - b + 1)_k / (m + 1)_(i + k).
"""

import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from exactrl.numerics._arithmetic import Number
from exactrl.numerics._beta import at_least
from exactrl.rules._automaton import automaton
from exactrl.runlength._chain import Chain, Kind
from exactrl.solvers.phase1._model import MAX_STATES, Model, Side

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


def expectation(model: Model, polynomial: Any) -> Number:
    """The mean over the limits of a polynomial in the chances from `symbols`."""
    from flint import fmpq, fmpz, fmpz_mat, fmpz_poly

    if isinstance(polynomial, int):
        return fmpq(polynomial)
    degree = max(int(polynomial.total_degree()), 0)
    terms = fmpz_mat(degree + 1, degree + 1)
    for (first, second), coefficient in polynomial.terms():
        terms[int(first), int(second)] = coefficient

    def rising(start: int) -> list[Any]:
        factors = range(start, start + model.n * degree)
        return list(itertools.accumulate(factors, operator.mul, initial=fmpz(1)))

    def powers(side: Side) -> Any:
        """Row i has the coefficients of the i-th power of this side's chance."""
        x = fmpz_poly([0, 1])
        chance = at_least(side.rank, model.n, x, 1 - x)
        rows = itertools.accumulate([chance] * degree, operator.mul, initial=x**0)
        return fmpz_mat([[row[i] for i in range(model.n * degree + 1)] for row in rows])

    def weighted(rows: Any, side: Side) -> list[Any]:
        weights = rising(side.order)
        return [fmpz_poly(list(map(operator.mul, row, weights))) for row in rows.tolist()]

    first, last = model.sides[0], model.sides[-1]
    total: Any = sum(
        map(operator.mul, weighted(powers(first), first), weighted(terms * powers(last), last))
    )
    numerator, denominator = fmpz(0), rising(model.m + 1)[max(total.degree(), 0)]
    for i, coefficient in enumerate(total.coeffs()):
        numerator = numerator * (model.m + i) + coefficient
    return fmpq(numerator, denominator)


def probabilities(model: Model, kind: Kind, steps: Sequence[int]) -> list[Number]:
    machine = automaton(model.rule, model.letters, limit=MAX_STATES)
    chain = Chain.driven(machine, symbols(model, steps[-1]))
    return [expectation(model, each) for each in chain.probabilities(None, kind, steps)]


def false_alarm_rate(model: Model) -> Number:
    """The chance that the rule's condition holds on a full window of in-control points.

    Points are added from the newest back, counting those beyond each limit, and each member of
    the rule is tried when its window is complete.
    """
    width = max(member.w for member in model.members)
    chances = symbols(model, width)
    quiet: dict[tuple[int, ...], Any] = {(0,) * len(model.sides): 1}
    most = max(member.k for member in model.members)
    for length in range(1, width + 1):
        longer: dict[tuple[int, ...], Any] = defaultdict(int)
        for (counts, weight), (letter, chance) in itertools.product(
            quiet.items(), enumerate(chances)
        ):
            counts = tuple(min(count + (i == letter), most) for i, count in enumerate(counts, 1))
            if not any(
                member.w == length and (sum if member.kind == "dr" else max)(counts) >= member.k
                for member in model.members
            ):
                longer[counts] += weight * chance
        quiet = longer
    return expectation(model, 1 - sum(quiet.values()))


def theorem1_weights(k: int) -> dict[int, int]:
    """The w with P(T = k) = sum of w[t] E[(pL + pU)^t] for the rule 2-of-2-dr, where k >= 2.

    This is Theorem 1 of Chakraborti, Eryilmaz and Human (2009), which counts arrangements of
    exchangeable trials and owes nothing to the Markov chain.
    """
    weights: dict[int, int] = defaultdict(int, {2: 1} if k == 2 else {})
    for y in range(1, k - 1):
        arrangements = sum(
            (-1) ** j * math.comb(y, j) * math.comb(k - 2 * (j + 1) - 1, y - 1)
            for j in range(min(y, (k - y - 2) // 2) + 1)
        )
        for i in range(y + 1):
            weights[k - y + i] += (-1) ** i * math.comb(y, i) * arrangements
    return weights
