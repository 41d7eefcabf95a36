"""The normal-theory charts with which Li and Qiu (2020) and Xue and Qiu (2021) compare theirs."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import Any, Self, cast

import numpy as np

from exactrl.charts._design_digits import digits_of_design, limit_to_digits
from exactrl.charts._simulated import Multivariate, Simulated, reference_values
from exactrl.charts.apley import ResidualEWMA
from exactrl.charts.classical import CUSUM
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CALIBRATION, CHANGE, SIMULATED_CHART, TARGETS
from exactrl.montecarlo._runner import Runner, ThresholdRunner
from exactrl.numerics._checks import constant, integer, real
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Data, Floats, Seed
from exactrl.processes._process import Drawn
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.integral.radial._chi_law import NoncentralChi
from exactrl.statistics._reference import check_reference

_GUESS_AND_RANGE_OF_H = 4, 1e-6, 1000  # of COT, whose solver has too few nodes for a larger h


@documented(ResidualEWMA)
class LAEWMA(ResidualEWMA, name="la-ewma"):
    """The residual EWMA on an ARMA model that AIC chooses, with the limits of Apley (2002).

    The name is that of Li and Qiu (2020), and stands for Lee and Apley. The limits here are
    Apley's, and not Lee and Apley's.
    """


@documented(SIMULATED_CHART)
@dataclass(frozen=True)
class SSCUSUM(Simulated, name="ss-cusum"):
    """The two-sided self-starting CUSUM of Hawkins (1987), for independent normal data."""

    k: float
    h: float

    _computed = True

    @documented(ACCURACY)
    def run_length(
        self,
        shift: float = 0,
        *,
        tau: int = 0,
        reference: int | None = None,
        digits: int | None = None,
        **others: object,
    ) -> RunLength:
        """The run length in control, on independent normal data.

        The standardised values are then independent and standard normal, so it is that of the
        ordinary CUSUM.

        Parameters
        ----------
        shift
            The size of the change, which must be 0. After a shift, use `simulate`.
        tau
            Count the run from this point on, among the runs that get there without a signal.
        reference
            The number of Phase I observations, which makes no difference to the result.
        **others
            Any other condition, such as `dist` or `scale`, raises `TypeError`. Use `simulate` for
            those.
        """
        if constant("shift", shift) or others:
            self._refuse("in control, on normal data")
        if reference is not None:
            integer("reference", reference, 2)
        return CUSUM(self.k, self.h).run_length(tau=tau, digits=digits)

    @classmethod
    @documented(CALIBRATION, TARGETS)
    def design(cls, k: float = 0.1, *, arl0: float = 370, digits: int | None = None) -> Self:
        """The chart with this in-control ARL, which is exactly that of the ordinary CUSUM."""
        return cls(k, cast(float, CUSUM.design(k, arl0=arl0, digits=digits).h))

    def _arl0(self) -> float:
        return CUSUM(self.k, self.h).arl()

    def _warn_about(self, reference: Floats, names: Sequence[str] | None = None) -> None:
        """There is nothing to warn about: this chart's ARL0 holds however short Phase I is."""

    def _runner(self) -> Runner:
        from exactrl.charts.nonparametric._runners import SelfStartingRunner

        return SelfStartingRunner(self.k, self.h)

    @property
    def _is_quick_to_set_up(self) -> bool:
        return True


@documented(SIMULATED_CHART)
@dataclass(frozen=True)
class COT(Multivariate, name="cot"):
    """The CUSUM of T, the square root of Hotelling's statistic (Crosier 1988)."""

    k: float
    h: float
    _: KW_ONLY
    p: int | None = None

    _computed = True

    @documented(CHANGE, ACCURACY)
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        start: str = "zero",
        tau: int = 0,
        digits: int | None = None,
        **others: object,
    ) -> RunLength:
        """The run length on independent normal data, with a known mean and covariance matrix.

        The root of each point's Hotelling statistic then has a noncentral chi distribution, and the
        chart is an upper CUSUM of those roots. For `SCCOT` this raises `TypeError`, so use
        `simulate`.

        Parameters
        ----------
        shift
            The Mahalanobis distance by which the mean moves, or a list with the shift of each
            standardised variable.
        **others
            Any other condition, such as `dist` or `reference`, raises `TypeError`. Use `simulate`
            for those.
        """
        if not self._computed:
            return super().run_length()
        if others:
            self._refuse("on normal data with known parameters")
        if self.p is None:
            self._refuse("when p, the number of variables, is given")
        moves = [real("shift", each) for each in np.asarray(shift, dtype=object).ravel()]
        if len(moves) not in (1, self.p):
            raise ValueError(f"shift must be one number or {self.p}, not {len(moves)}")
        square = sum((move**2 for move in moves), Fraction(0))
        changed = NoncentralChi(self.p, square, real("scale", scale, above=0))
        cusum = CUSUM(self.k, self.h, sided="upper")
        points = replace(cusum._timeline(start=start, tau=tau), before=NoncentralChi(self.p))
        return cusum._scheme().run_length(replace(points, final=changed), Precision.of(digits))

    @property
    def _is_computed(self) -> bool:
        return self._computed and self.p is not None

    def _as_modelled(self, dist: object, shift: Any, scale: float, tau: int) -> tuple[Any, ...]:
        """What to simulate to match `run_length`: a shift of the first variable alone."""
        if not self._computed or self.p is None or np.size(shift) > 1:
            return self, dist, shift, scale
        return self, dist, np.append(shift, np.zeros(self.p - 1)), scale

    @classmethod
    @documented(CALIBRATION)
    def design(
        cls,
        p: int,
        k: float = 1.5,
        *,
        arl0: float = 370,
        reps: int = 50_000,
        rng: Seed = 0,
        digits: int | None = None,
    ) -> Self:
        """The chart with this in-control ARL on independent normal data with known parameters.

        Parameters
        ----------
        digits
            Compute the limit to this many significant digits, in place of simulating it. A limit
            that no float holds is a `Fraction`.
        """
        if digits is None:
            return cls(k, 1, p=p)._for_normal_data(arl0, reps, rng)
        goal, digits = Goal.of(arl0, None, None), digits_of_design(digits, {})
        h = calibrate(goal, lambda h: cls(k, h, p=p).run_length(), "h", *_GUESS_AND_RANGE_OF_H)
        return limit_to_digits(cls(k, h, p=p), "h", digits, {"arl0": arl0})

    def _for_normal_data(self, arl0: float, reps: int, rng: Seed) -> Self:
        """A copy with the limit of an upper CUSUM of chi variables on p degrees of freedom."""
        p = self.p
        if p is None:
            raise TypeError("p must be given: the number of variables")
        lengths = Drawn(lambda generator, shape: np.sqrt(generator.chisquare(p, shape)))
        runner = CUSUM(self.k, 1, sided="upper")._runner()
        return self._calibrated(runner, lengths, arl0, None, reps, rng)

    def _runner(self) -> Runner:
        from exactrl.charts.nonparametric._runners import NormRunner

        return NormRunner(self.k, self.h, max_lag=0, joint=True, p=self.p)


@documented(SIMULATED_CHART)
@dataclass(frozen=True)
class SCCOT(COT, name="sc-cot"):
    """The COT chart on variables that are decorrelated one by one, and taken as independent."""

    _: KW_ONLY
    max_lag: int = 20

    _restartable = False
    _computed = False

    @classmethod
    @documented(CALIBRATION)
    def design(  # type: ignore[override]  # with no computed run length, it has no digits
        cls,
        p: int,
        k: float = 1.5,
        *,
        max_lag: int = 20,
        arl0: float = 370,
        reps: int = 50_000,
        rng: Seed = 0,
    ) -> Self:
        """The chart with this in-control ARL on independent normal data with known parameters."""
        return cls(k, 1, p=p, max_lag=max_lag)._for_normal_data(arl0, reps, rng)

    def _runner(self) -> Runner:
        from exactrl.charts.nonparametric._runners import NormRunner

        return NormRunner(self.k, self.h, self.max_lag, joint=False, p=self.p)


@documented(SIMULATED_CHART)
@dataclass(frozen=True)
class ZChart(Multivariate, name="z"):
    """A chart of the largest absolute standardised variable (Kalgonda and Kulkarni 2004)."""

    h: float
    _: KW_ONLY
    p: int | None = None

    @classmethod
    @documented(CALIBRATION)
    def design(
        cls,
        reference: Data = None,
        *,
        p: int | None = None,
        arl0: float = 370,
        reps: int = 20_000,
        rng: Seed = 0,
        missing: str = "error",
    ) -> Self:
        """The chart with a given in-control ARL on normal data that are independent over time.

        The variables have the correlations that they have in Phase I.
        """
        values = reference_values(reference, p, missing)
        check_reference(values[None], 2, cells=False, jointly=False)
        # The correlation matrix may be singular, so its root comes from its eigenvectors.
        eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(values.T)))
        root = (vectors * np.sqrt(eigenvalues.clip(0))).T

        def largest(generator: np.random.Generator, shape: tuple[int, int]) -> Floats:
            return abs(generator.standard_normal((*shape, len(root))) @ root).max(axis=2)

        chart = cls(1, p=len(root))  # its limit is still to be found
        return chart._calibrated(ThresholdRunner(), Drawn(largest), arl0, None, reps, rng)

    def _runner(self) -> Runner:
        from exactrl.charts.nonparametric._runners import NormRunner

        return NormRunner(None, self.h, max_lag=0, joint=False, p=self.p)
