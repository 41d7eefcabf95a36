"""ARMA models, in the signs of Box and Jenkins: Phi(B) (x - mean) = Theta(B) a."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, MONITORING
from exactrl.files._samples import as_reference
from exactrl.numerics._arithmetic import RATIONALS, Arithmetic
from exactrl.numerics._checks import has_symbols, integer, real
from exactrl.numerics._rounding import Rounding, parameter
from exactrl.numerics._types import Array, Constant, Floats, Formula, Matrix, Number
from exactrl.processes._filters import (
    Polynomial,
    covariances,
    inverse_roots,
    is_stable,
    product,
    root_radius,
)
from exactrl.processes._fit import fit

MAX_ORDER = 20


@dataclass(frozen=True)
class ARMA:
    """An autoregressive moving-average (ARMA) model of a time series.

    With x the series less its mean, and a the innovations, the model is x[t] - phi[0] x[t-1] - ...
    = a[t] - theta[0] a[t-1] - ... Any number may be a SymPy symbol.

    Parameters
    ----------
    phi
        The autoregressive coefficients.
    theta
        The moving-average coefficients. They have the sign of Box and Jenkins, which is the
        opposite of that in statsmodels.
    sigma2
        The variance of the innovations.
    nobs
        The number of observations from which the coefficients were estimated.
    mean
        The mean of the process. If it is left out, it is that of the Phase I data, or else 0.
    cov
        The covariance matrix of the estimates of `phi` and then `theta`, row by row. If it is left
        out, it is the large-sample one for `nobs` observations.

    Examples
    --------
    >>> ARMA(phi=[0.5], nobs=100).covariance(exact=True)
    Matrix([[3/400]])
    """

    phi: Sequence[float] = ()
    theta: Sequence[float] = ()
    sigma2: float = 1
    nobs: int | None = None
    _: KW_ONLY
    mean: float | None = None
    cov: Sequence[float] | None = None

    def __post_init__(self) -> None:
        """Check the fields, and put each in its standard form."""
        phi, theta = _numbers("phi", self.phi), _numbers("theta", self.theta)
        if max(len(phi), len(theta)) > MAX_ORDER:
            raise ValueError(f"phi and theta have at most {MAX_ORDER} coefficients each")
        nobs: Any = self.nobs
        if nobs is not None and not has_symbols(nobs):
            nobs = integer("nobs", nobs, 1)
        self.__dict__.update(
            phi=phi,
            theta=theta,
            sigma2=parameter("sigma2", self.sigma2, above=0),
            nobs=nobs,
            mean=None if self.mean is None else parameter("mean", self.mean),
            cov=None if self.cov is None else _covariance(self.cov, len(phi) + len(theta)),
        )
        _check_roots(phi, theta)

    @classmethod
    @documented(MONITORING)
    def fit(
        cls,
        x: object,
        order: Sequence[float] | None = None,
        *,
        max_order: Sequence[float] = (2, 2),
        missing: str = "error",
    ) -> Self:
        """Fit a model to a series by maximum likelihood.

        Parameters
        ----------
        x
            The series, in order of time.
        order
            The orders (p, q) of the autoregressive and the moving-average part. If they are left
            out, Akaike's criterion (AIC) chooses them.
        max_order
            The largest orders (p, q) among which it chooses.
        """
        series = as_reference(x, missing).series("x")
        if order is not None:
            return fit(cls, series, [as_order("order", order)])
        p, q = as_order("max_order", max_order)
        return fit(cls, series, [(i, k) for i in range(p + 1) for k in range(q + 1)])

    @property
    def order(self) -> tuple[int, int]:
        """The orders (p, q): the numbers of autoregressive and of moving-average coefficients."""
        return len(self.phi), len(self.theta)

    @documented(ACCURACY)
    def covariance(self, *, digits: int | None = None, exact: bool = False) -> Matrix:
        """The covariance matrix of the estimates of phi and then theta."""
        rounding = Rounding(self._numbers(), digits, exact)
        matrix = self._exact(rounding).covariance()
        rows = [[rounding.value(entry) for entry in row] for row in matrix]
        if not rounding.precision.exact:
            return np.array(rows).reshape(matrix.shape)
        import sympy

        return sympy.Matrix(rows)

    @documented(fit)
    def residuals(self, x: object, *, missing: str = "error") -> Floats:
        """The one-step prediction errors, with the past before x taken to be at the mean."""
        samples = as_reference(x, missing)
        return self._residuals(samples.series("x"))[samples.index - 1]

    def _residuals(self, series: Floats) -> Floats:
        """The same, where each NaN is replaced by its prediction."""
        from scipy.signal import lfilter

        ar, ma = self._polynomials()
        series = series - float(self.mean or 0)
        state, errors = np.zeros(max(len(ar), len(ma)) - 1), []
        for piece in np.split(series, np.flatnonzero(np.isnan(series))):
            if len(piece):
                piece[0] = -state[0] if math.isnan(piece[0]) else piece[0]
                part, state = lfilter(ar, ma, piece, zi=state)
                errors.append(part)
        return np.concatenate(errors)

    def _polynomials(self) -> list[Floats]:
        """Phi and Theta in floats, each with a last 0 so that a filter always has some memory."""
        return [np.array([1.0, *(-float(c) for c in part), 0]) for part in (self.phi, self.theta)]

    def _numbers(self) -> list[Constant | Formula]:
        return [*self.phi, *self.theta, self.sigma2, self.nobs, *np.ravel(self.cov or ())]

    def _exact(self, rounding: Rounding) -> "Exact":
        number = rounding.number
        cov = None if self.cov is None else np.frompyfunc(number, 1, 1)(np.array(self.cov, object))
        ar, ma = ([number(1), *(-number(c) for c in part)] for part in (self.phi, self.theta))
        nobs = None if self.nobs is None else number(self.nobs)
        return Exact(rounding.field, ar, ma, number(self.sigma2), nobs, cov)


@dataclass(frozen=True)
class Exact:
    """A model's polynomials and numbers in an exact field."""

    field: Arithmetic
    ar: Polynomial
    ma: Polynomial
    sigma2: Number
    nobs: Number | None
    cov: Array | None

    def size(self) -> Number:
        if self.nobs is None:
            raise ValueError("the model needs nobs or cov, to say how uncertain it is")
        return self.nobs

    def gram(self, factor: Polynomial) -> Array:
        """The covariance of p lags of a / (factor Phi) and q lags of -a / (factor Theta)."""
        tops = [[0] * lag + list(self.ma) for lag in range(len(self.ar) - 1)]
        tops += [[0] * lag + [-c for c in self.ar] for lag in range(len(self.ma) - 1)]
        return covariances(tops, product(factor, self.ar, self.ma))

    def covariance(self) -> Array:
        """The given one, or the inverse of the information in nobs observations."""
        if self.cov is not None:
            return self.cov
        information = self.gram([1])
        return self.field.solve(information, self.field.eye(len(information))) * (1 / self.size())


def as_order(name: str, order: Any) -> tuple[int, int]:
    if np.shape(order) != (2,):
        raise ValueError(f"{name} must be two whole numbers, p and q, not {order!r}")
    return integer(name, order[0], 0, MAX_ORDER), integer(name, order[1], 0, MAX_ORDER)


def _numbers(name: str, given: Any) -> tuple[Constant | Formula, ...]:
    given = given.tolist() if hasattr(given, "tolist") else () if given is None else given
    return tuple(parameter(name, each) for each in np.array(given, dtype=object).ravel())


def _covariance(given: Any, size: int) -> tuple[tuple[Constant | Formula, ...], ...]:
    """The covariance matrix of the estimates, checked and made exactly symmetric."""
    entries = _numbers("cov", given)
    if len(entries) != size * size:
        raise ValueError(
            f"cov must be {size} by {size}, for phi and then theta, not {len(entries)} numbers"
        )
    if size and not any(map(has_symbols, entries)):
        matrix = np.array(entries, dtype=float).reshape(size, size)
        slack = 1e-9 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
            raise ValueError(
                f"cov must be symmetric and positive semidefinite, not {matrix.tolist()}"
            )
    return tuple(
        tuple(entries[size * min(i, k) + max(i, k)] for k in range(size)) for i in range(size)
    )


def _check_roots(phi: Sequence[Constant | Formula], theta: Sequence[Constant | Formula]) -> None:
    """Refuse a model that is not stationary or not invertible, or whose polynomials cancel."""
    polynomials = []
    for name, coefficients, fault in ("phi", phi, "stationary"), ("theta", theta, "invertible"):
        if not any(map(has_symbols, coefficients)):
            terms = 1, *(-real(name, c) for c in coefficients)
            polynomials.append([RATIONALS.number(x) for x in terms])
            if not is_stable(polynomials[-1]):
                raise ValueError(
                    f"the model is not {fault}: {name} = {list(coefficients)} has a root of size "
                    f"{1 / root_radius(polynomials[-1]):.4g}, where all must exceed 1"
                )
    cancels = bool(phi) and phi == theta
    if phi and theta and len(polynomials) == 2:
        from flint import fmpq_poly

        ar, ma = polynomials
        nearest = np.abs(inverse_roots(ar)[:, None] - inverse_roots(ma)).min()
        cancels = nearest < 1e-12 or fmpq_poly(ar[::-1]).gcd(fmpq_poly(ma[::-1])).degree() > 0
    if cancels:
        raise ValueError(
            f"the model cancels: phi = {list(phi)} and theta = {list(theta)} have a common factor, "
            "so lower both orders"
        )
