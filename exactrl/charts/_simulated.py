"""The base class of the charts whose run length can only be simulated.

Such a chart supplies a `Runner`, which advances its statistic. From that one piece of arithmetic
the base class builds `stream` and `monitor`, and `design` finds the limit by simulation.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from exactrl.charts._base import Chart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import MONITORING
from exactrl.files._request import Takes
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.monitoring._run import Run, beyond, resumable
from exactrl.monitoring._stream import Stream
from exactrl.montecarlo._calibration import Calibration, calibrated
from exactrl.montecarlo._runner import Runner, limits_from
from exactrl.montecarlo._varying import varying_limits
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._checks import constant, integer
from exactrl.numerics._types import Data, Floats, Seed
from exactrl.runlength._distribution import RunLength
from exactrl.statistics._reference import warn_about

# Limits of size. Each point costs about (max_lag p)^2 p operations, and one for each category.
MAX_LAG = 100
MAX_COLUMNS = 100
MAX_CATEGORIES = 1000


class Simulated(Chart):
    """A chart that estimates from Phase I and signals when its statistic exceeds h."""

    h: Any
    calibration: Calibration | None = None
    """What `design` found: the attained ARL0 and its standard error."""

    _constants = ("h",)
    _computed = False
    _follows_phase1 = True
    _takes: ClassVar[Takes] = "single values"
    _limit_may_vary: ClassVar[bool] = False
    """Whether h may be a list, with a limit for each point."""
    _learns: ClassVar[bool] = True
    """Whether the estimates are updated with each point before the first signal."""
    _decorrelates: ClassVar[bool] = True
    """Whether observations are decorrelated. If not, `max_lag` is set to 0."""

    def run_length(self, shift: float = 0, **_: Any) -> RunLength:
        """Raise `TypeError`, because this chart's run length can only be simulated.

        Parameters
        ----------
        shift
            The size of the change in the mean. Give it to `simulate` instead.
        **_
            No other argument is used either.
        """
        raise TypeError(f"the run length of {type(self).__name__} cannot be computed: use simulate")

    def _refuse(self, computed: str) -> NoReturn:
        """For a chart whose run length is computed in some cases, and not in the one asked for."""
        raise TypeError(
            f"the run length of {type(self).__name__} is computed only {computed}: use simulate"
        )

    @documented(MONITORING)
    def stream(self, reference: Data = None, *, missing: str = "error") -> Stream:
        """Start a `Stream`, which takes the observations after Phase I one at a time.

        Parameters
        ----------
        reference
            The Phase I data, with an observation in each row. They must be given, since the chart's
            estimates start from them.
        """
        phase1 = as_reference(reference, missing)
        values = phase1.values
        runner = self._runner()
        if runner.p not in (None, values.shape[1]):
            raise ValueError(f"reference must have {runner.p} column(s), not {values.shape[1]}")
        stream = Stream(self, runner, values)
        self._warn_about(values, phase1.columns)
        return stream

    @resumable
    @documented(MONITORING)
    def monitor(self, data: Data, reference: Data = None, *, missing: str = "error") -> Run[Self]:
        """Run the chart on the observations that follow Phase I, and return the `Run`.

        Parameters
        ----------
        data
            The Phase II data, with an observation in each row. Several variables go in columns.
        reference
            The Phase I data, laid out in the same way. They must be given, since the chart's
            estimates start from them.
        """
        stream = self.stream(reference, missing=missing)
        samples = as_samples(data, stream._p, missing, unit="observation of p")
        statistic = stream._feed(samples.values)
        varies = np.ndim(self.h) > 0
        limit = limits_from(np.array(self.h), 0, len(statistic)) if varies else float(self.h)
        signals = beyond(statistic, (None, limit), samples.index, slack=0)
        return Run(self, samples, statistic, (None, limit), signals, "statistic")

    def _warn_about(self, reference: Floats, names: Sequence[str] | None = None) -> None:
        """Warn if Phase I is too short, or has too many ties, for the nominal ARL0 to hold."""
        warn_about(reference, getattr(self, "max_lag", 0), getattr(self, "categories", None))

    def __post_init__(self) -> None:
        """Check the fields that this chart has, among those that the family shares."""
        checks = {
            "k": lambda k: constant("k", k, low=0),
            "h": lambda h: constant("h", h, above=0),
            "max_lag": lambda lag: integer("max_lag", lag, 0, MAX_LAG),
            "categories": lambda count: integer("categories", count, 2, MAX_CATEGORIES),
            "p": lambda p: None if p is None else integer("p", p, 1, MAX_COLUMNS),
        }
        fields = {name: value for name, value in vars(self).items() if name in checks}
        if self._limit_may_vary and np.ndim(self.h) == 1 and len(self.h):
            limits = tuple(map(checks["h"], fields.pop("h")))
            self._set(h=limits if len(limits) > 1 else limits[0])
        self._set(**{name: checks[name](value) for name, value in fields.items()})
        if not self._decorrelates:
            self._set(max_lag=0)

    def _calibrated(
        self,
        runner: Runner,
        process: object,
        arl0: float,
        reference: Data,
        reps: int,
        rng: Seed,
        varying: bool = False,
    ) -> Self:
        """A copy of this chart, with the limit at which `runner` has the ARL0 on `process`.

        `reference` is each run's Phase I, or its size. The copy's `calibration` says what the
        simulation attained.
        """
        h: float | Sequence[float]
        if varying:
            h, found = varying_limits(runner, process, arl0, reference, reps, rng)
        else:
            found = calibrated(runner, process, arl0, reference, reps, rng, Workers())
            h = found.limit
        copy = type(self)(**{**self._parameters(), "h": h})
        copy._set(calibration=found)
        return copy

    @property
    def _calibration(self) -> Calibration | None:
        return self.calibration

    def _arl0(self) -> float | None:
        return None if self.calibration is None else self.calibration.arl0

    def _figures(self, digits: int | None = None) -> dict[str, object]:
        found = self.calibration
        return {} if found is None else {"stderr": found.stderr, "reps": found.reps}


class Multivariate(Simulated):
    """A simulated chart of several variables, each of which is a column of the data."""

    _multivariate, _takes = True, "variables"

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, object]:
        return {"p": len(data.columns or ())}


def reference_values(reference: Data, p: int | None, missing: str) -> Floats:
    """Phase I with an observation to a row, if it has the number of variables that was given."""
    values = as_reference(reference, missing).values
    if p not in (None, values.shape[1]):
        raise ValueError(f"reference must have p = {p} columns, not {values.shape[1]}")
    return values
