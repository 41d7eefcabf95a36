"""The variance of an EWMA of residuals from an estimated ARMA model (Apley 2002).

With v = 1 - lam, the variance is sigma2 (1 - v) / (1 + v) times 1 + excess. To first order in the
errors of the estimates, whose covariance is S,

    excess = (1 - v^2) sum over j of g_j' S g_j,                                    (B2)

where g_j holds lags of the impulse responses of -1 / ((1 - vB) Phi) and 1 / ((1 - vB) Theta).
Every function here but the impulse sum is rational, and is evaluated exactly.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._arma import Exact
from exactrl.processes._filters import covariances, is_stable, product, response, root_radius

MAX_TERMS = 300_000


def first_order(model: Exact, v: Number) -> Number:
    """Equation (15), and (16) to (18) if the covariance is the usual one."""
    if len(model.ar) > 2 or len(model.ma) > 2:
        raise ValueError("method='first-order' needs an AR(1), MA(1) or ARMA(1, 1) model")
    roots = [-c for c in (*model.ar[1:], *model.ma[1:])]
    if model.cov is None:
        return sum((1 + v * x) / (1 - v * x) for x in roots) / model.size()
    terms = [model.cov[i, i] / (1 - x * x) * (1 + v * x) / (1 - v * x) for i, x in enumerate(roots)]
    if len(roots) == 2:
        both = roots[0] * roots[1]
        across = (1 - v * v * both) / ((1 - v * roots[0]) * (1 - v * roots[1]))
        terms.append(-2 * model.cov[0, 1] / (1 - both) * across)
    return sum(terms)


def any_order(model: Exact, v: Number) -> Number:
    """(p + q - 2 v Phi'(v) / Phi(v) - 2 v Theta'(v) / Theta(v)) / n, for the usual covariance."""
    if model.cov is not None:
        raise ValueError("method='any-order' holds for the usual covariance only, not for cov")
    total: Number = 0
    for polynomial in (model.ar, model.ma):
        terms = [c * v**i for i, c in enumerate(polynomial)]
        total += len(terms) - 1 - 2 * sum(i * term for i, term in enumerate(terms)) / sum(terms)
    return total / model.size()


def lyapunov(model: Exact, v: Number) -> Number:
    """(B2), with the sum of g_j g_j' as the stationary covariance of a filter."""
    return (1 - v * v) * (model.covariance() * model.gram([1, -v])).sum()


def conditional(model: Exact, true: Exact, v: Number) -> Number:
    """The whole variance given true and estimated parameters, from equation (6)."""
    top, bottom = product(model.ar, true.ma), product([model.ar[0], -v], model.ma, true.ar)
    return true.sigma2 * (1 - v) ** 2 * covariances([top], bottom)[0, 0]


def tail_bounds(model: Exact, v: Number) -> Iterator[float]:
    """For J = 0, 1, ..., the logarithm to base 10 of a bound on (B2)'s sum from j = J on.

    If no root exceeds r in size and d = max(p, q), no entry of g_j exceeds C(j + d, d) r^(j - d),
    and the squares of these fall faster than a geometric series.
    """
    radius = max(float(v), root_radius(model.ar), root_radius(model.ma), 0.1)
    for room in (1e-3, 1e-2, 0.1, 0.3, 0.6, 0.9):
        r = Fraction(radius + room * (1 - radius))
        shrunk = (
            [c / RATIONALS.number(r) ** i for i, c in enumerate(x)] for x in (model.ar, model.ma)
        )
        if r < 1 and all(map(is_stable, shrunk)):
            break
    else:
        raise AccuracyError("a root is too near the unit circle for method='impulse'")
    d = max(len(model.ar), len(model.ma)) - 1
    weight = RATIONALS.magnitude(sum(abs(model.covariance()).flat)) + 1e-9
    for j in itertools.count():
        ratio = ((j + 1 + d) / (j + 1) * float(r)) ** 2
        size = math.log10(math.comb(j + d, d)) + (j - d) * math.log10(r)
        yield weight + 2 * size - math.log10(1 - ratio) if ratio < 1 else math.inf


def impulse_sum(ar: Arithmetic, model: Exact, v: Number, terms: int) -> Number:
    """The sum of g_j' S g_j for j below `terms`."""
    number = partial(RATIONALS.convert, ar)
    columns = []
    for polynomial, sign in ((model.ar, -1), (model.ma, 1)):
        bottom = [number(c) for c in product([1, -v], polynomial)]
        lagged = [number(0)] * len(polynomial)
        lagged += itertools.islice(response(ar, [number(sign)], bottom), terms)
        columns += [lagged[len(polynomial) - lag :][:terms] for lag in range(1, len(polynomial))]
    if not columns:
        return number(0)
    g: Number = np.array(columns)
    return (ar.matmul(g, g.T) * np.frompyfunc(number, 1, 1)(model.covariance())).sum()
