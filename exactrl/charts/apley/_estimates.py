"""The distribution of the true in-control ARL, over the estimates of an AR(1) model.

Each user fits a mean, a coefficient r and a variance to n values by maximum likelihood, and sets
the limits from those. With the true coefficient phi and innovations of variance 1, we take the
three estimates as independent, with these laws.

- r has a density in proportion to (1 - r) (1 - r^2)^(N/2 - 1) / (1 - 2 phi r + phi^2)^((N - 1)/2),
  where N = n - 1 + phi^2 / (1 - phi^2). This is the saddlepoint approximation of Daniels (1956)
  for a serial correlation about a fitted mean. It has the estimate's bias and its skewness.
- n times the variance is chi-square, with n - 2 degrees of freedom.
- The mean is normal, with the variance of the generalised least squares estimate.

These laws are approximations, which docs/residual-ewma.md holds against simulation. So the ARL is
computed only to about three digits, which adds far less error than they do.

Given the estimates, the ARL depends on r, on the mean's error and on the limit. It is computed on a
grid of Chebyshev points in those three, and interpolated. It rises with the limit, and so with the
estimated variance. For each r and mean, the share of users above any ARL is thus a chi-square tail.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import chdtr, chdtrc, chdtri, log_ndtr, ndtr, softmax

from exactrl.charts.apley._true_model import ObservationChange, residual_system
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._roots import bracketed_root
from exactrl.numerics._types import Array, Floats, Number
from exactrl.processes._arma import ARMA
from exactrl.solvers._scheme import NEARLY_DIVERGENT, Measure
from exactrl.solvers.linear_gaussian import rough_arl
from exactrl.solvers.phase1._averaged import UnconditionalLaw

_FEWEST_VALUES = 20
_LEAST_INFORMATION = 2.5  # n (1 - |phi|), below which the law of r is off by more than 0.03
_RARE = 1e-4  # the share of each estimate's law that is left beyond the interpolated range
_MEAN_REACH = 4.2  # deviations, which leave less than that share
_LEAST_LEVEL = 0.001  # of a quantile, which is ten times that share
_L_STEP = 1.3  # one interpolant serves values of L within this ratio, so that a design needs few
_FIRST_GRID = 3, 4, 4  # Chebyshev points in r, the mean's error and the limit
_POINTS_PER_Z = 4  # more points in r, for each unit of the range of Fisher's z
_LAST_TERM = 0.05  # of the series for log ARL, whose error for most users is far less
_MAX_GRID = 700  # ARLs, which take some ten seconds
_COEFFICIENT_NODES, _MEAN_NODES = 120, 20  # for the averages, whose error is then about 1e-4
_RATIOS = np.geomspace(1 / 8, 8, 400)  # to L, of the limits at which log ARL is tabulated
_VARIANCE_SCORES = np.linspace(-8, 8, 65)  # normal scores of the variance, for the moments
_LARGEST_LOG = 300  # of an ARL whose square is still a float
# Beyond the interpolated range an ARL may be off by a fifth, so a moment that owes this share to
# such estimates has two digits.
_MOST_FROM_RARE, _MOMENT_DIGITS = 0.05, 2
_LARGEST_L = 12  # a design that needs more is of no use
_ROOT_MARGIN = 1e-9  # so that a design's share does not fall short by rounding


@dataclass(frozen=True)
class FittedAR1:
    """Users who each fit an AR(1) model to n values, and run an EWMA on its residuals."""

    phi: float
    n: int
    lam: float
    widened: bool

    def __post_init__(self) -> None:
        if self.n < _FEWEST_VALUES or self.n * (1 - abs(self.phi)) < _LEAST_INFORMATION:
            raise AccuracyError(
                f"the law of the estimates is known well enough only from {_FEWEST_VALUES} values "
                f"on, and if their number times 1 - |phi| is at least {_LEAST_INFORMATION}: use "
                "simulate, with a reference"
            )

    @cached_property
    def r(self) -> Floats:
        """Nodes for the coefficient, evenly spaced in Fisher's z = atanh r."""
        spread = 1 / math.sqrt(self.n * (1 - self.phi**2))
        reach = min(8 * spread, 2.5)  # where z has a large deviation, it has light tails
        return np.tanh(math.atanh(self.phi) + reach * np.linspace(-1, 1, _COEFFICIENT_NODES))

    @cached_property
    def errors(self) -> Floats:
        """Nodes for the mean's error, in standard errors. The ARL is even in it."""
        return (np.arange(_MEAN_NODES) + 0.5) * _MEAN_REACH / _MEAN_NODES

    @cached_property
    def weights(self) -> Floats:
        """The chance of each pair of those nodes."""
        phi, r = self.phi, self.r
        size = self.n - 1 + phi**2 / (1 - phi**2)
        logs = np.log1p(-r) + size / 2 * np.log1p(-r * r)  # with dr = (1 - r^2) dz
        logs -= (size - 1) / 2 * np.log(1 - 2 * phi * r + phi**2)
        return softmax(logs[:, None] - self.errors**2 / 2)

    @cached_property
    def is_usual(self) -> Array:
        """Which nodes of the coefficient are within the interpolated range."""
        chances = self.weights.sum(axis=1)
        cumulative = np.cumsum(chances)
        return (cumulative > _RARE) & (cumulative - chances < 1 - _RARE)

    def sigma(self, above: Floats) -> Floats:
        """The estimate of the innovations' deviation that such a share of users exceed."""
        return np.sqrt(chdtri(self.n - 2, above) / self.n)

    def assumed_sd(self, r: Floats) -> Floats:
        """The EWMA's deviation as its limits take it, for an estimated variance of 1."""
        v = 1 - self.lam
        excess = (1 + v * r) / (1 - v * r) / self.n if self.widened else 0 * r
        return np.sqrt((1 + excess) * (1 - v) / (1 + v))

    def true_sd(self, r: Floats) -> Floats:
        """The EWMA's true deviation. It is 1 - r B applied to an AR(2) series."""
        phi, v = self.phi, 1 - self.lam
        correlation = (phi + v) / (1 + phi * v)
        variance = (1 + phi * v) / ((1 - phi * v) * (1 - phi**2) * (1 - v**2))
        return self.lam * np.sqrt(variance * (1 + r * r - 2 * r * correlation))

    @property
    def _standard_error(self) -> float:
        """That of the estimated mean."""
        return 1 / math.sqrt((1 - self.phi) * ((1 - self.phi) * (self.n - 2) + 2))

    def trend(self, r: Floats, errors: Floats, limits: Floats) -> Floats:
        """Log ARL if successive values of the EWMA were independent. What is left is smoother.

        A limit here is L times the estimated deviation of the innovations.
        """
        offsets = (1 - r) * errors * self._standard_error / self.true_sd(r)
        scores = limits * self.assumed_sd(r) / self.true_sd(r)
        return -np.logaddexp(log_ndtr(offsets - scores), log_ndtr(-offsets - scores))

    def beyond_trend(self, z: Floats, error: Floats, limit: Floats) -> float:
        """Log ARL less its trend, for one user, whose coefficient is tanh z."""
        r = np.tanh(z)
        fitted = ARMA([float(r)], mean=float(error * self._standard_error))
        half_width = float(limit * self.assumed_sd(r))
        system = residual_system(
            fitted, ARMA([self.phi]), self.lam, half_width, ObservationChange()
        )
        return math.log(rough_arl(system)) - float(self.trend(r, error, limit))


@lru_cache(maxsize=8)
def _log_arls(fit: FittedAR1, L: float) -> Floats:
    """Log ARL at each r, each error of the mean, and the limits L * `_RATIOS`."""
    z, limits = np.arctanh(fit.r), L * _RATIOS
    lowest, highest = fit.sigma(np.array([1 - _RARE, _RARE]))
    ranges = np.array(
        [z[fit.is_usual][[0, -1]], [0, _MEAN_REACH], [L * lowest, L * _L_STEP * highest]]
    )
    centres, radii = ranges.mean(axis=1), np.diff(ranges)[:, 0] / 2
    sizes = list(_FIRST_GRID)
    sizes[0] += round(_POINTS_PER_Z * 2 * radii[0])
    values = _chebyshev_series(lambda point: fit.beyond_trend(*(centres + radii * point)), sizes)
    for points, ends in zip((z, fit.errors, limits), ranges, strict=True):
        values = chebyshev.chebval(np.interp(points, ends, [-1, 1]), values)
    return values + fit.trend(*np.ix_(fit.r, fit.errors, limits))


def _chebyshev_series(function: Callable[[Floats], float], sizes: list[int]) -> Floats:
    """The series of a function on a cube, with more points until its last terms are small."""
    while math.prod(sizes) <= _MAX_GRID:
        axes = [chebyshev.chebpts1(size) for size in sizes]
        series = np.reshape([function(np.array(x)) for x in itertools.product(*axes)], sizes)
        for axis in axes:  # each pass transforms the first axis, and puts it last
            transform = np.linalg.inv(chebyshev.chebvander(axis, len(axis) - 1))
            series = np.tensordot(series, transform, (0, 1))
        last_terms = [abs(series.take(-1, i)).max() for i in range(len(sizes))]
        if max(last_terms) < _LAST_TERM:
            return series
        pairs = zip(sizes, last_terms, strict=True)
        sizes = [size if term < _LAST_TERM else size + size // 2 for size, term in pairs]
    raise AccuracyError(
        "the ARL varies too much over the estimates to be interpolated: take more values or a "
        "larger lam, or use simulate, with a reference"
    )


class ARLOverEstimates(UnconditionalLaw):
    """The in-control ARL of those users, when their limits are at L deviations."""

    subject = "a residual EWMA on a fitted AR(1) model"
    method = "integral equation, interpolated over an approximate law of the estimates"
    rough = 4

    def __init__(self, fit: FittedAR1, L: float) -> None:
        self._fit, self._L = fit, L
        self._tabulated_L = _L_STEP ** math.floor(math.log(L, _L_STEP))
        self._sigmas = self._tabulated_L * _RATIOS / L

    @property
    def _table(self) -> Floats:
        """Log ARL at each r, each error of the mean, and each of the estimates `_sigmas`."""
        return _log_arls(self._fit, self._tabulated_L)

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        if 0 < level < _LEAST_LEVEL:
            raise AccuracyError(
                "the law of the estimates is too rough for a quantile beyond "
                f"{_LEAST_LEVEL} or {1 - _LEAST_LEVEL}"
            )
        fit, log_arl = self._fit, np.logaddexp(0, float(target))
        rows = self._table.reshape(-1, len(_RATIOS))
        needed = np.array([np.interp(log_arl, row, self._sigmas, 0, math.inf) for row in rows])
        return fit.weights.ravel() @ (chdtrc if above else chdtr)(fit.n - 2, fit.n * needed**2)

    def typical(self, ar: Arithmetic) -> Any:
        mode = self._fit.weights[:, 0].argmax()
        return np.interp([1], self._sigmas, self._table[mode, 0])

    def finite(self, order: int) -> bool:
        """Whether the moment is finite, whatever the estimated coefficient.

        Log ARL grows as half the square of the limit in true deviations, and so in proportion to
        the estimated variance. The logarithm of that estimate's density falls at the rate n / 2.
        """
        fit, r = self._fit, np.linspace(-1, 1, 2001)
        return bool(order * (self._L * fit.assumed_sd(r) / fit.true_sd(r)).max() ** 2 < fit.n)

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Any, float]:
        """The average of a function of the ARL alone, by the trapezoidal rule in normal scores."""
        fit = self._fit
        sigmas = fit.sigma(ndtr(-_VARIANCE_SCORES))
        logs = [[np.interp(sigmas, self._sigmas, row) for row in rows] for rows in self._table]
        arls: Any = _OnlyTheMean(np.exp(np.minimum(logs, _LARGEST_LOG)))
        (values,) = measure(arls)
        terms = np.asarray(values) * fit.weights[..., None] * softmax(-(_VARIANCE_SCORES**2) / 2)
        from_rare = terms[~fit.is_usual].sum() + terms[..., ndtr(-_VARIANCE_SCORES) < _RARE].sum()
        if ar is not DOUBLE or not from_rare < _MOST_FROM_RARE * terms.sum():
            raise AccuracyError(NEARLY_DIVERGENT)
        return np.array([terms.sum()]), _MOMENT_DIGITS


class _OnlyTheMean(NamedTuple):
    """Conditional run lengths of which only the ARLs are known."""

    arls: Floats

    def moments(self, order: int, skip: int = 0) -> list[Floats]:
        assert order == 1
        return [self.arls - skip]


def guaranteed_L(fit: FittedAR1, arl0: float, guarantee: float, guess: float) -> float:
    """The least L with which a share `guarantee` of users have an ARL above `arl0`."""

    def surplus(L: float) -> float:
        share = ARLOverEstimates(fit, L).share(DOUBLE, np.log(arl0 - 1), above=True)
        return float(share) - guarantee - _ROOT_MARGIN

    # Half steps from the middle of an interpolant's range make no other until it is needed.
    near = _L_STEP ** (math.floor(math.log(guess, _L_STEP)) + 0.5)
    is_short = surplus(near) < 0
    factor = _L_STEP**0.499 if is_short else _L_STEP**-0.499
    while (surplus(near * factor) < 0) == is_short:
        near *= factor
        if not 1 / _LARGEST_L < near < _LARGEST_L:
            raise ValueError(
                f"no L from 1/{_LARGEST_L} to {_LARGEST_L} gives that guarantee: fit more values, "
                "or ask for another"
            )
    return bracketed_root(surplus, near, near * factor, f_tolerance=_ROOT_MARGIN / 100)
