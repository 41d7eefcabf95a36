"""EWMA charts of several variables that look in given directions, or in all."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import chdtri

from exactrl.charts._simulated import Multivariate
from exactrl.charts.directional._median import moments, solve
from exactrl.files._samples import Samples, as_groups, as_reference
from exactrl.monitoring._run import Run, Signal, resumable
from exactrl.monitoring._stream import Stream
from exactrl.montecarlo._calibration import calibrated
from exactrl.montecarlo._runner import Runner
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._checks import constant, integer
from exactrl.numerics._errors import FallbackWarning
from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Data, Floats, Seed
from exactrl.processes._multivariate import Multistage, MultivariateNormal
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.integral.radial._msewma import MSEWMALaw

_ENOUGH = 2000  # Phase I observations at which the paper finds the ARL0 close to nominal


@dataclass(frozen=True)
class MDSE(Multivariate, name="mdse"):
    """The directional EWMA of multivariate signs, which names the direction of a shift.

    It is the chart of Zi, Zou, Zhou and Wang (2013). Reference data, wherever they are given, take
    the place of `center` and `cov`.

    Parameters
    ----------
    lam
        The weight of the newest point, above 0 and at most 1.
    L
        The limit.
    directions
        The directions in which the process may shift, row by row; the variables' own if left out.
        In Python also a dict from names to directions.
    multistage
        A,C: take the directions of a multistage process with these constants.
    n
        The observations in each subgroup.
    center
        The in-control centre of each variable; 0 if left out.
    cov
        The in-control covariance matrix, row by row. Charts of signs need only its shape.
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
    _directed: ClassVar[bool] = True

    @property
    def _rows_per_sample(self) -> int:
        return self.n

    def __post_init__(self) -> None:
        given: Any = self.directions
        if (given is not None) + (self.multistage is not None) > self._directed:
            raise ValueError("give directions or multistage, not both, and neither to the MSEWMA")
        if self.multistage is not None and np.shape(self.multistage) != (2,):
            raise ValueError(f"multistage must be two numbers, A and C, not {self.multistage!r}")
        names = list(map(str, given)) if isinstance(given, Mapping) else None
        rows = _frozen("directions", list(given.values()) if names else given)
        cov = None if self.cov is None else np.reshape(self.cov, root_of("cov", self.cov).shape)
        sizes = {len(each) for each in (cov, self.center) if each is not None}
        sizes |= {np.shape(rows)[1]} if np.ndim(rows) == 2 else set()
        sizes |= set() if self.p is None else {integer("p", self.p, 2, 100)}
        if len(sizes) > 1:
            raise ValueError(
                f"directions, center, cov and p must agree in size, not be {sorted(sizes)}"
            )
        self._set(
            lam=constant("lam", self.lam, above=0, high=1),
            L=constant("L", self.L, above=0),
            directions=_Named(zip(names, rows, strict=True)) if names else rows,
            multistage=_frozen("multistage", self.multistage),
            n=integer("n", self.n, 1, 10_000),
            center=_frozen("center", self.center),
            cov=_frozen("cov", cov),
            p=min(sizes, default=None),
        )
        if self.p is not None:
            self._rows(self.p)

    @classmethod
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
        """The chart with this in-control ARL, for the estimates from Phase I or else for `cov`.

        For a chart of signs, the limit holds for every elliptical distribution.

        Parameters
        ----------
        tau
            Count the ARL from this point on, among the runs that get there.
        correct
            Allow for the error of the estimates, by giving each run a Phase I of the same size.
        reps
            The number of runs from which the limit is found: 50,000, or 4,000 with correct.
        """
        like = cls(lam, 1, directions, multistage=multistage, n=n, center=center, cov=cov, p=p)
        size = None
        if reference is not None:
            values = like._phase1(reference, missing).values
            middle, whitener = like._estimate(values, 1e-10)
            root, size = np.linalg.inv(whitener), len(values)
            like = replace(like, center=middle.tolist(), cov=(root @ root.T).tolist())
            if size < _ENOUGH and not correct:
                warnings.warn(
                    f"with {size} reference observations the ARL0 will be below nominal: correct "
                    "(--correct) allows for that",
                    FallbackWarning,
                    stacklevel=2,
                )
        elif correct or (like.cov is None and (cls._directed or like.p is None)):
            raise TypeError("reference must be given" + ("" if correct else ", or else cov"))
        return like._designed(arl0, tau, size // like.n if correct and size else None, reps, rng)

    def _designed(
        self, arl0: float, tau: int, samples: int | None, reps: int | None, rng: Seed
    ) -> Self:
        shape = np.eye(self.p or 0) if self.cov is None else self.cov
        process = MultivariateNormal(shape, 0 if self.center is None else self.center)
        reps = (4000 if samples else 50_000) if reps is None else reps
        found = calibrated(self._runner(), process, arl0, samples, reps, rng, Workers(), tau=tau)
        chart = replace(self, L=found.limit)
        chart._set(calibration=found)
        return chart

    def stream(self, reference: Data = None, *, missing: str = "error") -> Stream:
        """The chart after Phase I, ready for one observation, or subgroup, at a time."""
        return self._stream(reference, missing, self.p)

    @resumable
    def monitor(self, data: Data, reference: Data = None, *, missing: str = "error") -> Run[Self]:
        """Run the chart on observations, one to a row; each n rows in turn make a subgroup.

        Each signal's `rule`, and the run's `diagnosis`, name the direction that stands out most.
        """
        samples = as_groups(data, self.n, missing)
        p = samples.values.shape[1] // self.n
        stream = self._stream(reference, missing, p)
        statistic = stream._feed(samples.values.reshape(-1, p))
        names = self._rows(p, samples.columns)[0]
        blamed, numbers = stream._state["blamed"][0], samples.index.tolist()
        signals = tuple(
            Signal(numbers[t], names[blamed[t]] if self._directed else "upper", (numbers[t],))
            for t in np.flatnonzero(statistic > self.L).tolist()
        )
        diagnosis = signals[0].rule if signals and self._directed else None
        limits = None, float(self.L)
        return Run(self, samples, statistic, limits, signals, "statistic", diagnosis=diagnosis)

    def _stream(self, reference: Data, missing: str, p: int | None) -> Stream:
        runner = self._runner(1e-10)
        if reference is None:
            runner.reference_size(None)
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
        return solve(values, tol) if self._signs else moments(values)

    def _rows(self, p: int, columns: Sequence[str] | None = None) -> tuple[list[str], Floats]:
        """The names of the directions, and the directions as the rows of a matrix."""
        given: Any = self.directions
        if self.multistage is not None:
            given = Multistage(p, *self.multistage).directions
        if given is None:
            names = [name or f"column {i}" for i, name in enumerate(columns or [""] * p, 1)]
            return names, np.eye(p)
        rows = np.array(list(given.values()) if isinstance(given, Mapping) else given)
        if not rows.size or rows.size % p or not rows.reshape(-1, p).any(axis=1).all():
            raise ValueError(f"directions must be one or more rows of {p} numbers, none all 0")
        rows = rows.reshape(-1, p)
        usual = [f"direction {i + 1}" for i in range(len(rows))]
        return list(given) if isinstance(given, Mapping) else usual, rows

    def _runner(self, tol: float = 1e-6) -> Runner:
        from exactrl.charts.directional._runner import DirectionalRunner

        return DirectionalRunner(self, tol)

    def _parameters(self) -> dict[str, object]:
        return {"lam": self.lam, "L": self.L, "n": self.n, "p": self.p}

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, object]:
        p = len(data.columns or ())
        return {"p": p, "n": data.values.shape[1] // p}


class REWMA(MDSE, name="rewma"):
    """The regression-adjusted EWMA of Hawkins (1991): the MDSE's counterpart for normal data."""

    _signs = _continuous = False


class MSEWMA(MDSE, name="msewma"):
    """The EWMA of multivariate signs of Zou and Tsung (2011), which looks in all directions."""

    _directed = False
    _computed = True

    def run_length(self, shift: float = 0, *, states: int = 400) -> RunLength[float]:  # type: ignore[override]
        """The in-control run length for elliptical data with a known centre and shape.

        It is that of a chain, an approximation whose `error` falls as the square of `states`.

        Parameters
        ----------
        states
            The number of cells of the vector's length.
        """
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
        if tau or samples or self.n > 1 or self.lam == 1:
            return super()._designed(arl0, tau, samples, reps, rng)
        goal, most = Goal.of(arl0, None, None), float((2 - self.lam) * (self.p or 0) / self.lam)
        guess = min(float(chdtri(self.p, 1 / (1 + goal.arl * self.lam))), most / 2)
        L = calibrate(
            goal, lambda L: replace(self, L=L).run_length(), "L", guess, 1e-6, 0.98 * most
        )
        return replace(self, L=L)

    def _arl0(self) -> float | None:
        computed = self.calibration is None and self.n == 1 and self.p
        return self.run_length().mean() if computed else super()._arl0()


class _Named(dict):
    """Directions by name, hashable as the rest of a chart is."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _frozen(name: str, values: object) -> Any:
    """Finite numbers as a tuple, or a tuple of tuples."""
    if values is None:
        return None
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim not in (1, 2) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a vector or matrix of finite numbers, not {values!r:.60}")
    return tuple(array.tolist() if array.ndim == 1 else map(tuple, array.tolist()))
