"""The variance of an EWMA of residuals from an estimated ARMA model (Apley 2002).

The model is Phi(B) x = Theta(B) a, with p and q coefficients and innovations of variance sigma2.
With v = 1 - lam, the EWMA's variance is sigma2 (1 - v) / (1 + v) if the model is exact. Estimation
multiplies that by 1 + excess. To first order in the errors of the estimates, whose covariance is S,

    excess = (1 - v^2) sum over j of g_j' S g_j,                                    (B2)

where g_j holds lags of the impulse responses of -1 / ((1 - vB) Phi) and 1 / ((1 - vB) Theta).
The "usual" S is the inverse of the information in n observations. Equations' numbers are Apley's.

`first_order`, `any_order` and `lyapunov` are three formulas for the excess. They are rational, and
are evaluated exactly. `impulse_sum` adds up (B2) as Apley does, and `tail_bounds` bounds its error.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Number
from exactrl.processes._arma import Exact
from exactrl.processes._filters import covariances, is_stable, product, response, root_radius

MAX_TERMS = 300_000


def standard(model: Exact, v: Number) -> Any:
    """The EWMA's steady-state variance if the model is exact."""
    return model.sigma2 * (1 - v) / (1 + v)


def excess(model: Exact, v: Number) -> Any:
    """The share by which estimation raises the variance, by the quickest formula that applies."""
    if len(model.ar) == len(model.ma) == 1:  # white noise has no coefficient to estimate
        return 0 * v
    return any_order(model, v) if model.cov is None else lyapunov(model, v)


def first_order(model: Exact, v: Number) -> Any:
    """The excess for p and q of at most 1: equation (15), or (16) to (18) for the usual S."""
    if len(model.ar) > 2 or len(model.ma) > 2:
        raise ValueError("method='first-order' needs an AR(1), MA(1) or ARMA(1, 1) model")
    coefficients = [-c for c in (*model.ar[1:], *model.ma[1:])]  # phi, theta or both
    ratios = [(1 + v * c) / (1 - v * c) for c in coefficients]
    if model.cov is None:
        return sum(ratios) / model.size()
    terms = [model.cov[i, i] / (1 - c * c) * ratios[i] for i, c in enumerate(coefficients)]
    if len(coefficients) == 2:
        phi, theta = coefficients
        ratio = (1 - v * v * phi * theta) / ((1 - v * phi) * (1 - v * theta))
        terms.append(-2 * model.cov[0, 1] / (1 - phi * theta) * ratio)
    return sum(terms)


def any_order(model: Exact, v: Number) -> Any:
    """The excess for the usual S: (p + q - 2 v Phi'(v) / Phi(v) - 2 v Theta'(v) / Theta(v)) / n."""
    if model.cov is not None:
        raise ValueError("method='any-order' holds for the usual covariance only, not for cov")
    total = 0 * v
    for polynomial in (model.ar, model.ma):
        terms = [c * v**i for i, c in enumerate(polynomial)]
        degree = len(terms) - 1
        v_times_slope = sum(i * term for i, term in enumerate(terms))
        total += degree - 2 * v_times_slope / sum(terms)
    return total / model.size()


def lyapunov(model: Exact, v: Number) -> Any:
    """The excess for any S. The sum of g_j g_j' in (B2) is a filter's stationary covariance."""
    return (1 - v * v) * (model.covariance() * model.gram([1, -v])).sum()


def given_true_model(model: Exact, true: Exact, v: Number) -> Any:
    """The whole variance when the data follow `true` and not `model`, from equation (6)."""
    numerator = product(model.ar, true.ma)
    denominator = product([model.ar[0], -v], model.ma, true.ar)
    return true.sigma2 * (1 - v) ** 2 * covariances([numerator], denominator)[0, 0]


def impulse_sum(ar: Arithmetic, model: Exact, v: Number, terms: int) -> Any:
    """The sum of g_j' S g_j for j below `terms`."""
    number = partial(RATIONALS.convert, ar)
    rows = []  # one for each entry of g_j, with j running along it
    for polynomial, sign in ((model.ar, -1), (model.ma, 1)):
        denominator = [number(c) for c in product([1, -v], polynomial)]
        impulses = list(itertools.islice(response(ar, [number(sign)], denominator), terms))
        for lag in range(1, len(polynomial)):
            rows.append(([number(0)] * lag + impulses)[:terms])
    if not rows:
        return number(0)
    g = np.array(rows)
    covariance = np.frompyfunc(number, 1, 1)(model.covariance())
    return (ar.matmul(g, g.T) * covariance).sum()


def tail_bounds(model: Exact, v: Number) -> Iterator[float]:
    """For J = 0, 1, ..., the logarithm to base 10 of a bound on (B2)'s sum from j = J on.

    If the responses decay at least like r^j and d = max(p, q), no entry of g_j exceeds
    C(j + d, d) r^(j - d). The squares of these fall by a `ratio` that itself falls, so once it is
    below 1, a geometric series bounds their sum.
    """
    r = _decay_bound(model, v)
    d = max(len(model.ar), len(model.ma)) - 1
    log_weight = RATIONALS.magnitude(sum(abs(model.covariance()).flat)) + 1e-9  # rounded up
    for j in itertools.count():
        ratio = ((j + 1 + d) / (j + 1) * float(r)) ** 2
        log_entry = math.log10(math.comb(j + d, d)) + (j - d) * math.log10(r)
        yield log_weight + 2 * log_entry - math.log10(1 - ratio) if ratio < 1 else math.inf


def _decay_bound(model: Exact, v: Number) -> Fraction:
    """An r below 1 that is proved to exceed v and the size of every inverse root of Phi and Theta.

    Roots found in floats are only a guide. We go ever more of the way from there to 1, until an
    exact test shows that the polynomials are still stable with B / r in place of B.
    """
    estimate = max(float(v), root_radius(model.ar), root_radius(model.ma), 0.1)  # r must not be 0
    for share in (1e-3, 1e-2, 0.1, 0.3, 0.6, 0.9):
        r = Fraction(estimate + share * (1 - estimate))
        scaled = (
            [c / RATIONALS.number(r) ** i for i, c in enumerate(polynomial)]
            for polynomial in (model.ar, model.ma)
        )
        if r < 1 and all(map(is_stable, scaled)):
            return r
    raise AccuracyError("a root is too near the unit circle for method='impulse'")
