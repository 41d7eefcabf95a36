"""Hotelling's chart and the multivariate EWMA, for the mean of several normal variables.

Hotelling's chart is the MEWMA with lam = 1, so one base class serves both. Their run length depends
on a shift only through its Mahalanobis distance, and is computed by `BallLaw`. To monitor and to
simulate, they use the runner of the directional charts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Never, Self

import numpy as np
from scipy.special import chdtrc, chdtri

from exactrl.charts._base import Chart
from exactrl.charts._design_digits import digits_of_design, limit_to_digits
from exactrl.charts.directional._charts import MDSE
from exactrl.charts.multivariate._estimated import EstimatedT2
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CHANGE, MEMORY, MONITORING, TARGETS, VARIABLES
from exactrl.files._samples import Samples, as_groups
from exactrl.monitoring._run import Run, beyond, resumable
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import choice, constant, integer
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Bools, Data, Floats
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
        The control limit of the squared Mahalanobis distance.
    p
        The number of variables.
    n
        The number of observations in each subgroup.
    """

    L: float
    p: int
    n: int
    _constants = ("L",)
    _grouped = True
    _multivariate = True
    _takes = "variables"
    _checks_phase1 = True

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
    @documented(CHANGE, ACCURACY)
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
        """The run length for normal data whose in-control mean and covariance are known.

        Parameters
        ----------
        shift
            The Mahalanobis distance by which the mean of one observation moves.
        scale
            The factor that multiplies the standard deviation of every variable after the change.
        **others
            Any other condition, such as `dist`, `drift`, `tau` or `reference`, raises `TypeError`.
            Use `simulate` for those.
        """
        self._refuse_conditions(others)
        shift = constant("shift", shift, low=0, high=1e50)
        points = Gaussian(shift, constant("scale", scale, low=1e-50, high=1e50), self.n)
        law = MEWMALaw(self._lam, self.L, self.p, points, choice("start", start, STARTS))
        return law.run_length(Precision.of(digits, exact))

    @documented(VARIABLES, MONITORING)
    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: Sequence[float] | None = None,
        cov: Sequence[float] | None = None,
        missing: str = "error",
    ) -> Run[Self]:
        """Run the chart on observations of several variables, and return the `Run`.

        Parameters
        ----------
        center
            The in-control mean of each variable. If it is left out, it is estimated from Phase I,
            or without a Phase I taken as 0.
        cov
            The in-control covariance matrix of one observation, row by row. If it is left out, it
            is estimated from Phase I, or without a Phase I taken as the identity.
        """
        known = self._undirected(center=center, cov=cov)  # checked, and as tuples that can be saved
        return self._run(data, reference, center=known.center, cov=known.cov, missing=missing)

    @resumable
    def _run(self, data: Data, reference: Data, *, missing: str, **known: Any) -> Run[Self]:
        """Monitor with the `known` center and cov, estimating whichever of them is None."""
        ewma, samples = self._undirected(**known), as_groups(data, self.n, missing)
        if reference is None:
            return self._run_of(ewma, samples)
        values = ewma._phase1(reference, missing).values
        is_own = _in_reference(samples, values)
        (m, p), knows_center, freedom = values.shape, ewma.center is not None, None
        if not knows_center:
            ewma = replace(ewma, center=values.mean(axis=0).tolist())
        if ewma.cov is None:
            ewma._estimate(values, 0)  # raises, with the reason, if the covariance is singular
            cov, freedom = np.cov(values.T), m - 1
            if knows_center and self._has_target and is_own.any():
                # T² then has a beta law only if the covariance is taken about that centre too.
                deviations = values - np.array(ewma.center)
                cov, freedom = deviations.T @ deviations / m, m
            ewma = replace(ewma, cov=cov.tolist())
        run = self._run_of(ewma, samples)
        if knows_center and freedom is None:
            return run
        n = self.n * (2 / self._lam - 1)  # the EWMA has the variance of a mean of so many
        kinds = sorted(set(is_own.tolist()), reverse=True)
        laws = [EstimatedT2(p, m, float(n), own, knows_center, freedom) for own in kinds]
        if self._has_target:
            return self._with_exact_limits(run, laws, is_own)
        for law in laws:
            law.check(float(self.L))
        return replace(run, _notes={"limit_law": "chi-squared, as for known parameters"})

    def _run_of(self, ewma: _UndirectedEWMA, samples: Samples) -> Run[Self]:
        run: Any = ewma.monitor(samples)
        return replace(run, chart=self, _label="T²")

    @property
    def _has_target(self) -> bool:
        """Whether the limit stands for a rate of false alarms, which estimates are not to alter."""
        return False

    def _arl0_basis(self, run: Run[Any]) -> str | None:
        if self._has_target and "limit_law" in run._notes:
            return "going by the rate of alarms for which the limit is set"
        return super()._arl0_basis(run)

    def _estimation(self, options: Mapping[str, Any]) -> str | None:
        if not self._has_target:
            return None
        return (
            "The limit allows for the error of those estimates. It differs from the constant L, "
            "which is the limit for known parameters."
        )

    def _with_exact_limits(
        self, run: Run[Self], laws: Sequence[EstimatedT2], is_own: Bools
    ) -> Run[Self]:
        """The run with the limits that T² passes as often as it does L with known parameters.

        `laws` are those of Phase I's own samples and then of new ones, where the run has such.
        """
        if laws[0].is_degenerate:
            raise ValueError("one sample cannot be judged by its own estimates: Phase I needs more")
        rate = float(chdtrc(self.p, float(self.L)))
        limits = [law.limit(rate) for law in laws]
        limit: float | Floats = np.where(is_own, *limits) if len(laws) > 1 else limits[0]
        return replace(
            run,
            limits=(None, limit),
            signals=beyond(run.statistic, (None, limit), run.index),
            _notes={"limit_law": "; ".join(law.name for law in laws)},
        )

    def _designed(self, digits: int | None, **target: Any) -> Self:
        """A copy whose limit meets the target."""
        goal, digits = Goal.of(**target), digits_of_design(digits, target)
        # Start from the chi-squared limit, which is exact for independent points. An EWMA's points
        # are correlated, so that only about 4 lam of them count as fresh chances of a signal.
        fresh_share = min(1, 4 * self._lam)
        guess = float(chdtri(self.p, 1 / (1 + (goal.arl - 1) * fresh_share)))
        L = calibrate(goal, lambda L: self._with_limit(L).run_length(), "L", guess, 1e-12, 1e4)
        return limit_to_digits(self._with_limit(L), "L", digits, target)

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

    @property
    def _is_quick_to_set_up(self) -> bool:
        return True


def _in_reference(samples: Samples, reference: Floats) -> Bools:
    """For each sample, whether it is one of Phase I's own. The reference has an observation a row.

    Where the samples do not say, they are so if the data begin with the whole of the reference.
    """
    if samples.in_reference is not None:
        return samples.in_reference
    count, width = samples.values.shape
    begins_with_it = np.array_equal(samples.values.ravel()[: reference.size], reference.ravel())
    return np.arange(count) < (reference.size // width if begins_with_it else 0)


@documented(_MahalanobisChart)
@dataclass(frozen=True)
class Hotelling(_MahalanobisChart, name="hotelling"):
    """The chi-squared chart of several variables (Hotelling 1947).

    It signals when n (m - center)' cov^-1 (m - center) > L, where m is the mean of a subgroup.

    If `design` chose L, and `monitor` has to estimate the parameters, the limit becomes the beta or
    F quantile that keeps the same rate of false alarms. An L that you gave is used as it is.

    Examples
    --------
    >>> round(Hotelling(L=10.6, p=2).arl(), 8)
    200.33680997
    """

    L: float
    p: int
    _: KW_ONLY
    n: int = 1
    _designed_limit: float | None = field(default=None, repr=False, compare=False)
    """The L that `design` chose. A copy with another L no longer has a target."""

    _quiet = ("_designed_limit",)

    @classmethod
    @documented(TARGETS)
    def design(
        cls,
        p: int,
        *,
        n: int = 1,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target."""
        chart = cls(1, p, n=n)._designed(digits, arl0=arl0, median=median, quantile=quantile)
        return replace(chart, _designed_limit=chart.L)

    @property
    def _has_target(self) -> bool:
        return self._designed_limit == self.L

    @property
    def _by_rules(self) -> bool:
        return True  # it remembers nothing

    def _parameters(self) -> dict[str, Any]:
        return {"L": self.L, "p": self.p, "n": self.n}


@documented(_MahalanobisChart, MEMORY)
@dataclass(frozen=True)
class MEWMA(_MahalanobisChart, name="mewma"):
    """The multivariate EWMA of Lowry, Woodall, Champ and Rigdon (1992).

    It signals when the squared distance of the EWMA vector, in its asymptotic covariance, is
    above L.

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
    @documented(TARGETS)
    def design(
        cls,
        lam: float,
        p: int,
        *,
        n: int = 1,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target."""
        return cls(lam, 1, p, n=n)._designed(digits, arl0=arl0, median=median, quantile=quantile)
