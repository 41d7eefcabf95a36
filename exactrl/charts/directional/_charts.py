"""EWMA charts of several variables that look for a shift in given directions, or in all.

| chart | smooths | looks in | estimates by |
| --- | --- | --- | --- |
| `MDSE` | the observations' signs | given directions | the median of _median.py |
| `REWMA` | the observations | given directions | the mean and covariance |
| `MSEWMA` | the observations' signs | all directions | the median of _median.py |

The sign of a vector is the unit vector along it. _kernels.py defines the statistics.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Never, Self

import numpy as np
from scipy.special import chdtri

from exactrl.charts._simulated import MAX_COLUMNS, Multivariate
from exactrl.charts.classical import EWMA
from exactrl.charts.directional._median import mean_and_whitener, median_and_whitener
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import (
    ACCURACY,
    CALIBRATION,
    CHANGE,
    MEMORY,
    MONITORING,
    SIMULATED_CHART,
    VARIABLES,
)
from exactrl.files._samples import Samples, as_groups, as_reference
from exactrl.monitoring._run import Run, Signal, resumable
from exactrl.monitoring._stream import Stream
from exactrl.montecarlo._calibration import calibrated
from exactrl.montecarlo._runner import Runner
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._checks import choice, constant, integer, real
from exactrl.numerics._errors import FallbackWarning
from exactrl.numerics._matrices import root_of
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Data, Floats, Seed
from exactrl.processes._distributions import fraction_root
from exactrl.processes._multivariate import Multistage, MultivariateNormal
from exactrl.rules._wording import SignalPoint
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import STARTS
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.integral.radial._msewma import MSEWMALaw
from exactrl.solvers.joint._law import IndependentCharts

# The Phase I observations at which Zi et al. (2013) find the ARL0 close to nominal.
_LARGE_REFERENCE = 2000
# The accuracy of the median: full for a user's data, and less for each of many simulated samples,
# where its sampling error is thousands of times larger anyway.
_DATA_TOLERANCE = 1e-10
_SIMULATION_TOLERANCE = 1e-6
# A correlation so small is rounding. It would move a run length by less than the promised error.
_UNCORRELATED = 1e-12


@documented(MEMORY, SIMULATED_CHART)
@dataclass(frozen=True)
class MDSE(Multivariate, name="mdse"):
    """The directional EWMA of multivariate signs, which names the direction of a shift.

    It is the chart of Zi, Zou, Zhou and Wang (2013). Wherever Phase I data are given, the estimates
    from them take the place of `center` and `cov`.

    Parameters
    ----------
    L
        The control limit. The chart signals when its statistic exceeds this.
    directions
        The directions in which the process may shift, as the rows of a matrix. If they are left
        out, each variable may shift by itself. The MSEWMA takes none. In Python they may also be a
        dict from names to directions.
    multistage
        The two constants A and C of a multistage process, to watch for a shift at each of its
        stages. They take the place of `directions`.
    n
        The number of observations in each subgroup.
    center
        The in-control centre of each variable; 0 if left out.
    cov
        The in-control covariance matrix, row by row. For a chart of signs, any multiple of it
        serves as well.
    """

    lam: float
    L: float
    directions: Sequence[float] | None = None
    _: KW_ONLY
    multistage: Sequence[float] | None = None
    n: int = 1
    center: Sequence[float] | None = None
    cov: Sequence[float] | None = None
    p: int | None = None

    _constants = ("L",)
    _grouped: ClassVar[bool] = True
    _continuous = True
    _signs: ClassVar[bool] = True
    """Whether the signs of the observations are smoothed, and not the observations."""
    _directed: ClassVar[bool] = True
    """Whether the chart looks in given directions, and not in all."""

    @property
    def _rows_per_sample(self) -> int:
        return self.n

    def __post_init__(self) -> None:
        """Check the arguments, make them immutable, and find p from whichever shows it."""
        sources = [each for each in (self.directions, self.multistage) if each is not None]
        if len(sources) > (1 if self._directed else 0):
            raise ValueError("give directions or multistage, not both, and neither to the MSEWMA")
        if self.multistage is not None and np.shape(self.multistage) != (2,):
            raise ValueError(f"multistage must be two numbers, A and C, not {self.multistage!r}")
        given: Any = self.directions
        names = list(map(str, given)) if isinstance(given, Mapping) else None
        rows = _as_tuples("directions", list(given.values()) if names else given)
        cov = None if self.cov is None else np.reshape(self.cov, root_of("cov", self.cov).shape)
        p = self._common_size(rows, cov)
        self._set(
            lam=constant("lam", self.lam, above=0, high=1),
            L=constant("L", self.L, above=0),
            directions=_NamedDirections(zip(names, rows, strict=True)) if names else rows,
            multistage=_as_tuples("multistage", self.multistage),
            n=integer("n", self.n, 1, 10_000),
            center=_as_tuples("center", self.center),
            cov=_as_tuples("cov", cov),
            p=p,
        )
        if p is not None:
            self._direction_matrix(p)  # raises if the directions do not suit p variables

    def _common_size(self, directions: Any, cov: Floats | None) -> int | None:
        """The number of variables on which the arguments agree, or None if none shows it."""
        sizes = {len(each) for each in (cov, self.center) if each is not None}
        if np.ndim(directions) == 2:
            sizes.add(np.shape(directions)[1])
        if self.p is not None:
            sizes.add(integer("p", self.p, 2, MAX_COLUMNS))
        if len(sizes) > 1:
            raise ValueError(
                f"directions, center, cov and p must agree in size, not be {sorted(sizes)}"
            )
        return sizes.pop() if sizes else None

    @classmethod
    @documented(CALIBRATION)
    def design(
        cls,
        reference: Data = None,
        lam: float = 0.1,
        directions: Sequence[float] | None = None,
        *,
        multistage: Sequence[float] | None = None,
        n: int = 1,
        center: Sequence[float] | None = None,
        cov: Sequence[float] | None = None,
        p: int | None = None,
        arl0: float = 370,
        tau: int = 0,
        correct: bool = False,
        reps: int | None = None,
        rng: Seed = 0,
        missing: str = "error",
    ) -> Self:
        """The chart with a given in-control ARL, for the estimates from Phase I or else for `cov`.

        For a chart of signs, the limit holds for every elliptical distribution.

        Parameters
        ----------
        tau
            Count the in-control ARL from this point on, among the runs that get there without a
            signal.
        correct
            Allow for the error of the estimates, by giving each simulated run its own Phase I of
            the same size.
        reps
            The number of simulated runs from which the limit is found. If it is left out, it is
            50,000, or 4,000 with `correct`.
        """
        chart = cls(lam, 1, directions, multistage=multistage, n=n, center=center, cov=cov, p=p)
        if reference is None:
            if correct:
                raise TypeError("reference must be given")
            if chart.cov is None and (cls._directed or chart.p is None):
                raise TypeError("reference must be given, or else cov")
            return chart._designed(arl0, tau, None, reps, rng)
        values = chart._phase1(reference, missing).values
        location, whitener = chart._estimate(values, _DATA_TOLERANCE)
        root = np.linalg.inv(whitener)
        chart = replace(chart, center=location.tolist(), cov=(root @ root.T).tolist())
        if len(values) < _LARGE_REFERENCE and not correct:
            warnings.warn(
                f"with {len(values)} reference observations the ARL0 will be below nominal: "
                "correct (--correct) allows for that",
                FallbackWarning,
                stacklevel=2,
            )
        return chart._designed(arl0, tau, len(values) // chart.n if correct else None, reps, rng)

    def _designed(
        self, arl0: float, tau: int, samples: int | None, reps: int | None, rng: Seed
    ) -> Self:
        """A copy whose limit has this ARL0 on simulated normal data.

        Each run estimates from its own Phase I of so many `samples`, if that is not None.
        """
        cov = np.eye(self.p or 0) if self.cov is None else self.cov
        process = MultivariateNormal(cov, 0 if self.center is None else self.center)
        if reps is None:
            reps = 4000 if samples else 50_000
        found = calibrated(self._runner(), process, arl0, samples, reps, rng, Workers(), tau=tau)
        chart = replace(self, L=found.limit)
        chart._set(calibration=found)
        return chart

    @documented(MONITORING)
    def stream(self, reference: Data = None, *, missing: str = "error") -> Stream:
        """Start a `Stream`, which takes one observation, or one subgroup, at a time.

        Parameters
        ----------
        reference
            The Phase I data, with an observation in each row. They may be left out if the chart has
            its own `cov`, as one from `design` does.
        """
        return self._stream(reference, missing, self.p)

    @resumable
    @documented(VARIABLES, MONITORING)
    def monitor(self, data: Data, reference: Data = None, *, missing: str = "error") -> Run[Self]:
        """Run the chart on observations of several variables, and return the `Run`.

        Each signal's `rule`, and the run's `diagnosis`, name the direction that stands out most.

        Parameters
        ----------
        reference
            The Phase I data, laid out in the same way. They may be left out if the chart has its
            own `cov`, as one from `design` does.
        """
        samples = as_groups(data, self.n, missing)
        p = samples.values.shape[1] // self.n
        stream = self._stream(reference, missing, p)
        statistic = stream._feed(samples.values.reshape(-1, p))
        names = self._direction_names(p, samples.columns)
        blamed = stream._state["blamed"][0]
        numbers = samples.index.tolist()
        signals = tuple(
            Signal(numbers[t], names[blamed[t]] if self._directed else "upper", (numbers[t],))
            for t in np.flatnonzero(statistic > self.L).tolist()
        )
        diagnosis = signals[0].rule if signals and self._directed else None
        limits = None, float(self.L)
        return Run(self, samples, statistic, limits, signals, "statistic", diagnosis=diagnosis)

    def _stream(self, reference: Data, missing: str, p: int | None) -> Stream:
        """The chart after Phase I, for data of p variables if that is known."""
        runner = self._runner(_DATA_TOLERANCE)
        if reference is None:
            runner.reference_size(None)  # raises unless the parameters are known
            values = np.empty((0, self.p or p or 0))
        else:
            values = self._phase1(reference, missing).values
        if p not in (None, values.shape[1]):
            raise ValueError(f"data must have {values.shape[1]} variables, not {p}")
        return Stream(self, runner, values)

    def _phase1(self, reference: Any, missing: str) -> Samples:
        """Phase I with an observation to a row, however it was grouped."""
        if np.ndim(reference) == 3:
            reference = np.concatenate(reference)
        samples = as_reference(reference, missing)
        p = len(samples.columns) if samples.columns else samples.values.shape[1]
        if self.p not in (None, p):
            raise ValueError(f"reference must have {self.p} variables, not {p}")
        return replace(samples, values=samples.values.reshape(-1, p))

    def _estimate(self, values: Floats, tol: float) -> tuple[Floats, Floats]:
        """The centre of Phase I, and a matrix that whitens it."""
        return median_and_whitener(values, tol) if self._signs else mean_and_whitener(values)

    def _given_directions(self, p: int) -> Any:
        """The directions as they were given, or those of the stages of a multistage process."""
        if self.multistage is not None:
            return Multistage(p, *self.multistage).directions
        return self.directions

    def _direction_matrix(self, p: int) -> Floats:
        """The directions, one to a row. They are the variables' own if none were given."""
        given = self._given_directions(p)
        if given is None:
            return np.eye(p)
        entries = np.array(list(given.values()) if isinstance(given, Mapping) else given)
        whole_rows = entries.size > 0 and entries.size % p == 0
        if not whole_rows or not entries.reshape(-1, p).any(axis=1).all():
            raise ValueError(f"directions must be one or more rows of {p} numbers, none all 0")
        return entries.reshape(-1, p)

    def _reason(self, rule: str, point: SignalPoint) -> str:
        words = super()._reason("upper", point)
        return f'{words}, most of all in the direction "{rule}"' if self._directed else words

    def _arl0_basis(self, run: Run[Any]) -> str | None:
        is_nominal = self.calibration is None and (self.center is None or self.cov is None)
        return "if the estimates are right" if is_nominal else None

    def _direction_names(self, p: int, columns: Sequence[str] | None) -> list[str]:
        """What a signal calls each direction, when the data have columns of these names."""
        given = self._given_directions(p)
        if isinstance(given, Mapping):
            return list(given)
        if given is None:
            return [name or f"column {i}" for i, name in enumerate(columns or [""] * p, 1)]
        return [f"direction {i + 1}" for i in range(len(self._direction_matrix(p)))]

    def _runner(self, tol: float = _SIMULATION_TOLERANCE) -> Runner:
        from exactrl.charts.directional._runner import DirectionalRunner

        return DirectionalRunner(self, tol)

    def _parameters(self) -> dict[str, object]:
        return {"lam": self.lam, "L": self.L, "n": self.n, "p": self.p}

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, object]:
        p = len(data.columns or ())
        return {"p": p, "n": data.values.shape[1] // p}


@documented(MDSE)
class REWMA(MDSE, name="rewma"):
    """The regression-adjusted EWMA of Hawkins (1991): the MDSE's counterpart for normal data."""

    _signs = False
    _continuous = False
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
        """The run length on normal data with known parameters, if the EWMAs are independent.

        That is so when independent variables are each watched in their own direction. Without
        `cov`, the variables are taken to be independent and standard. The chance of no signal by a
        given point is then the product of those of the EWMAs.

        Parameters
        ----------
        shift
            The amount that is added to every observation after the change: one number, or one for
            each variable.
        start
            When the change comes. With "zero" it comes before the first point, and with
            "conditional" after a long time in control without a signal.
        digits
            Compute this many significant digits, in place of double precision. This is possible
            only without a shift.
        **others
            Any other condition, such as `dist` or `reference`, raises `TypeError`. Use `simulate`
            for those.
        """
        if others or choice("start", start, STARTS) == "cyclical":
            self._refuse("on normal data with known parameters, and not in the cyclical state")
        if self.p is None:
            self._refuse("when p, the number of variables, is given")
        given = [float(real("shift", each)) for each in np.asarray(shift, dtype=object).ravel()]
        if len(given) not in (1, self.p):
            raise ValueError(f"shift must be one number or {self.p}, not {len(given)}")
        projections, correlation = self._projections(self.p)
        if correlation > (_UNCORRELATED if digits is None else 0):
            self._refuse("if the EWMAs along its directions are independent")
        moves = abs(projections @ np.broadcast_to(given, self.p)).tolist()
        if digits is not None and any(moves):
            self._refuse("in floats after a shift")
        ewma = EWMA(self.lam, fraction_root(real("L", self.L)), n=self.n)
        conditions: dict[str, Any] = {"scale": scale, "start": start, "tau": tau, "digits": digits}
        laws = {move: ewma.run_length(move, **conditions)._law for move in set(moves)}
        names = self._direction_names(self.p, None)
        law = IndependentCharts([laws[move] for move in moves], names)
        return RunLength(law, Precision.of(digits))

    def _projections(self, p: int) -> tuple[Floats, float]:
        """The matrix that gives each EWMA its standardised point, and their largest correlation."""
        whitener = np.linalg.inv(root_of("cov", self._known_cov))
        directions = self._direction_matrix(p) @ whitener.T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return directions @ whitener, float(abs(np.triu(directions @ directions.T, 1)).max())

    @property
    def _is_computed(self) -> bool:
        return self.p is not None and self._projections(self.p)[1] <= _UNCORRELATED

    @property
    def _known_cov(self) -> Any:
        return np.eye(self.p or 0) if self.cov is None else self.cov

    def _as_modelled(self, dist: object, shift: Any, scale: float, tau: int) -> tuple[Any, ...]:
        """What to simulate to match `run_length`: normal data with the chart's own parameters."""
        if dist is not None or self.p is None:
            return self, dist, shift, scale
        process = MultivariateNormal(self._known_cov, 0 if self.center is None else self.center)
        return replace(self, cov=self._known_cov), process, shift, scale


@documented(MDSE)
class MSEWMA(MDSE, name="msewma"):
    """The EWMA of multivariate signs of Zou and Tsung (2011), which looks in all directions."""

    _directed = False
    _computed = True

    def run_length(
        self, shift: float = 0, *, states: int = 400, **others: Never
    ) -> RunLength[float]:
        """The in-control run length for elliptical data with a known centre and shape.

        It comes from a Markov chain, which is an approximation. The result's `error` falls as the
        square of `states`.

        Parameters
        ----------
        shift
            The size of the change, which must be 0. After a shift, use `simulate`.
        states
            The number of states of the Markov chain that stands for the length of the EWMA vector,
            from 20 to 2,000.
        **others
            Any other condition, such as `scale`, `tau` or `reference`, raises `TypeError`. Use
            `simulate` instead.
        """
        self._refuse_conditions(others)
        if constant("shift", shift) or self.n > 1:
            raise TypeError(
                "the MSEWMA's run length is computed in control for n = 1: use simulate"
            )
        if self.p is None:
            raise TypeError("p must be given: the number of variables")
        states = integer("states", states, 20, 2000)
        return RunLength(MSEWMALaw(float(self.lam), float(self.L), self.p, states))

    def _designed(
        self, arl0: float, tau: int, samples: int | None, reps: int | None, rng: Seed
    ) -> Self:
        """A copy with this ARL0: by the chain where that applies, and otherwise by simulation."""
        if tau or samples or self.n > 1 or self.lam == 1:
            return super()._designed(arl0, tau, samples, reps, rng)
        goal = Goal.of(arl0, None, None)
        # An EWMA of unit vectors is shorter than 1, which bounds the statistic. The chain cannot
        # resolve a limit within 2% of that bound.
        largest = float((2 - self.lam) * (self.p or 0) / self.lam)
        # The statistic is roughly chi-squared, and takes a fresh value every 1 / lam points.
        guess = min(float(chdtri(self.p, 1 / (1 + goal.arl * self.lam))), largest / 2)
        L = calibrate(
            goal, lambda L: replace(self, L=L).run_length(), "L", guess, 1e-6, 0.98 * largest
        )
        return replace(self, L=L)

    def _arl0(self) -> float | None:
        computed = self.calibration is None and self.n == 1 and self.p
        return self.run_length().mean() if computed else super()._arl0()


class _NamedDirections(dict):
    """Directions by name, hashable as the rest of a chart is."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _as_tuples(name: str, values: object) -> Any:
    """Finite numbers as a tuple, or a tuple of tuples."""
    if values is None:
        return None
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)  # refused below
    if array.ndim not in (1, 2) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a vector or matrix of finite numbers, not {values!r:.60}")
    return tuple(array.tolist() if array.ndim == 1 else map(tuple, array.tolist()))
