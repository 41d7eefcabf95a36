"""Hotelling's chart and the multivariate EWMA, for the mean of several normal variables.

Hotelling's chart is the MEWMA with lam = 1, so one base class serves both. Their run length depends
on a shift only through its Mahalanobis distance, and is computed by `BallLaw`. To monitor and to
simulate, they use the runner of the directional charts.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Never, Self

import numpy as np
from scipy.special import chdtri

from exactrl.charts._base import Chart
from exactrl.charts.directional._charts import MDSE
from exactrl.files._samples import Samples
from exactrl.monitoring._diagnostics import check_chi_squared_limit
from exactrl.monitoring._run import Run, resumable
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import choice, constant, integer
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Data
from exactrl.processes._process import MAX_P
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._overloads import by_precision
from exactrl.runlength._steady import STARTS
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.integral.radial._mewma import MEWMALaw
from exactrl.statistics._law import Gaussian


class _UndirectedEWMA(MDSE):
    """The MEWMA as a directional chart that takes no signs and looks in all directions."""

    _signs = False
    _directed = False


class _MahalanobisChart(Chart):
    """A chart of a squared Mahalanobis distance.

    Parameters
    ----------
    L
        The limit of the squared distance.
    p
        The number of variables.
    n
        The observations in each subgroup.
    shift
        The Mahalanobis distance by which the mean of one observation moves.
    """

    L: float
    p: int
    n: int
    _constants = ("L",)
    _grouped = True
    _multivariate = True
    _takes = "variables"

    @property
    def _rows_per_sample(self) -> int:
        return self.n

    def __post_init__(self) -> None:
        self._set(
            L=constant("L", self.L, above=0),
            p=integer("p", self.p, 2, MAX_P),
            n=integer("n", self.n, 1, 10_000),
        )

    @property
    def _lam(self) -> float:
        """The weight of the newest point."""
        return 1

    @by_precision
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        start: str = "zero",
        digits: int | None = None,
        exact: bool = False,
        **others: Never,
    ) -> RunLength:
        """The run length for normal data whose in-control mean and covariance are known."""
        if others:
            raise TypeError(
                f"the run length of {type(self).__name__} takes no {next(iter(others))}: for a "
                "dist, drift, tau or reference, use simulate"
            )
        shift = constant("shift", shift, low=0, high=1e50)
        points = Gaussian(shift, constant("scale", scale, low=1e-50, high=1e50), self.n)
        law = MEWMALaw(self._lam, self.L, self.p, points, choice("start", start, STARTS))
        return law.run_length(Precision.of(digits, exact))

    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: Sequence[float] | None = None,
        cov: Sequence[float] | None = None,
        missing: str = "error",
    ) -> Run[Self]:
        """Run the chart on observations, one to a row; each n rows in turn make a subgroup.

        Parameters
        ----------
        center
            The in-control mean of each variable; if left out, that of the reference data, or 0.
        cov
            The in-control covariance matrix of one observation, row by row; if left out, that of
            the reference data, or the identity.
        """
        known = self._undirected(center=center, cov=cov)  # checked, and as tuples that can be saved
        return self._run(data, reference, center=known.center, cov=known.cov, missing=missing)

    @resumable
    def _run(self, data: Data, reference: Data, *, missing: str, **known: Any) -> Run[Self]:
        """Monitor with the `known` center and cov, estimating whichever of them is None."""
        ewma = self._undirected(**known)
        if reference is not None:
            values = ewma._phase1(reference, missing).values
            if ewma.center is None:
                ewma = replace(ewma, center=values.mean(axis=0).tolist())
            if ewma.cov is None:
                ewma._estimate(values, 0)  # raises, with the reason, if the covariance is singular
                ewma = replace(ewma, cov=np.cov(values.T).tolist())
            given = [name for name, value in known.items() if value is not None]
            # The EWMA has the variance of a mean of so many observations.
            effective_size = self.n * (2 / self._lam - 1)
            check_chi_squared_limit(self.L, self.p, len(values), effective_size, given)
        run: Any = ewma.monitor(data, missing=missing)
        return replace(run, chart=self, _label="T²")

    def _designed(self, goal: Goal) -> Self:
        """A copy whose limit meets the goal."""
        # Start from the chi-squared limit, which is exact for independent points. An EWMA's points
        # are correlated, so that only about 4 lam of them count as fresh chances of a signal.
        fresh_share = min(1, 4 * self._lam)
        guess = float(chdtri(self.p, 1 / (1 + (goal.arl - 1) * fresh_share)))
        L = calibrate(goal, lambda L: self._with_limit(L).run_length(), "L", guess, 1e-12, 1e4)
        return self._with_limit(L)

    def _with_limit(self, L: float) -> Self:
        return replace(self, L=L)  # type: ignore[type-var]  # only the subclasses are dataclasses

    def _undirected(self, **known: Any) -> _UndirectedEWMA:
        return _UndirectedEWMA(self._lam, self.L, n=self.n, p=self.p, **known)

    def _runner(self) -> Runner:
        return self._undirected()._runner()

    def _as_modelled(self, dist: object, shift: float, scale: float, tau: int) -> tuple[Any, ...]:
        """What to simulate to match `run_length`: a shift of the first variable alone."""
        vector = shift if np.ndim(shift) else [shift] + [0] * (self.p - 1)
        return self, dist, vector, scale

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, object]:
        return _UndirectedEWMA._read_off(data, reference)


@dataclass(frozen=True)
class Hotelling(_MahalanobisChart, name="hotelling"):
    """The chi-squared chart of several variables (Hotelling 1947).

    It signals when n (m - center)' cov^-1 (m - center) > L, for the mean m of a subgroup.

    Examples
    --------
    >>> round(Hotelling(L=10.6, p=2).arl(), 8)
    200.33680997
    """

    L: float
    p: int
    _: KW_ONLY
    n: int = 1

    @classmethod
    def design(
        cls,
        p: int,
        *,
        n: int = 1,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target."""
        return cls(1, p, n=n)._designed(Goal.of(arl0, median, quantile))


@dataclass(frozen=True)
class MEWMA(_MahalanobisChart, name="mewma"):
    """The multivariate EWMA of Lowry, Woodall, Champ and Rigdon (1992).

    It signals when the squared distance of the EWMA vector, in its asymptotic covariance, is
    above L.

    Parameters
    ----------
    lam
        The weight of the newest point, above 0 and at most 1.

    Examples
    --------
    >>> MEWMA(lam=0.1, L=8.64, p=2).arl([0, 1]).round(7).tolist()
    [200.544319, 10.1273719]
    """

    lam: float
    L: float
    p: int
    _: KW_ONLY
    n: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(lam=constant("lam", self.lam, above=0, high=1))

    @property
    def _lam(self) -> float:
        return self.lam

    @classmethod
    def design(
        cls,
        lam: float,
        p: int,
        *,
        n: int = 1,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target."""
        return cls(lam, 1, p, n=n)._designed(Goal.of(arl0, median, quantile))
