"""The G-CUSUM of Li and Qiu (2020), and the two charts that it generalises."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from exactrl.charts._simulated import Simulated
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import CALIBRATION, SIMULATED_CHART
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._types import Seed
from exactrl.processes._process import Drawn


@documented(SIMULATED_CHART)
@dataclass(frozen=True)
class GCUSUM(Simulated, name="g-cusum"):
    """A self-starting nonparametric CUSUM for serially correlated data.

    Observations are decorrelated, sorted into equally likely categories, and the counts are
    accumulated (Li and Qiu 2020). Estimates are updated until the first signal.

    Parameters
    ----------
    h
        The control limit. It may also be a list with a limit for each point, of which the last
        holds from there on.
    categories
        The number of equally likely categories into which the observations are sorted.
    """

    k: float
    h: Sequence[float] | float
    _: KW_ONLY
    categories: int = 10
    max_lag: int = 10

    _limit_may_vary = True
    _continuous = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k >= self.categories - 1:
            raise ValueError(
                f"k must be below categories - 1 = {self.categories - 1}, or the statistic stays "
                f"at 0, not {self.k}"
            )

    @classmethod
    @documented(CALIBRATION)
    def design(
        cls,
        k: float = 0.1,
        *,
        categories: int = 10,
        max_lag: int = 10,
        arl0: float = 370,
        varying: bool = False,
        reps: int = 50_000,
        rng: Seed = 0,
    ) -> Self:
        """The chart with this in-control ARL on independent, equally likely categories."""
        from exactrl.charts.nonparametric._runners import CellRunner

        chart = cls(k, 1, categories=categories, max_lag=max_lag)  # its limit is still to be found
        count = chart.categories
        runner = CellRunner(chart.k, np.full(count, 1 / count))
        cells = Drawn(lambda generator, shape: generator.integers(count, size=shape))
        return chart._calibrated(runner, cells, arl0, None, reps, rng, varying)

    def _runner(self) -> Runner:
        from exactrl.charts.nonparametric._runners import CategoricalRunner

        lags = self.max_lag if self._decorrelates else None
        return CategoricalRunner(
            self.k, self.h, self.categories, lags, self._learns, f0="uniform", p=1
        )


@documented(GCUSUM)
class G1CUSUM(GCUSUM, name="g1-cusum"):
    """The G-CUSUM with its estimates fixed by Phase I, and never updated."""

    _learns = False


@documented(GCUSUM)
class QLCUSUM(GCUSUM, name="ql-cusum"):
    """The nonparametric CUSUM of Qiu and Li (2011), for independent data.

    It is the G-CUSUM without decorrelation, and with its estimates fixed by Phase I.

    Parameters
    ----------
    max_lag
        This chart does not decorrelate, so any value is replaced by 0.
    """

    _learns = False
    _decorrelates = False
