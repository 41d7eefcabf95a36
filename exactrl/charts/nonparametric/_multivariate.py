"""The G-MCUSUM of Xue and Qiu (2021), and the two charts that it generalises."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

from exactrl.charts._simulated import MAX_COLUMNS, Multivariate, reference_values
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import CALIBRATION, SIMULATED_CHART
from exactrl.montecarlo._bootstrap import Blocks, sieve
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._types import Data, Floats, Seed
from exactrl.processes._process import Drawn
from exactrl.statistics._reference import MAX_VARIABLES, is_sparse, warn_about

if TYPE_CHECKING:
    from exactrl.charts.nonparametric._runners import CategoricalRunner

F0 = ("auto", "adaptive", "two-way", "saturated", "uniform")
METHODS = ("sieve", "block", "multinomial")
# Each point adds about 2^p - 1 to Pearson's statistic and the allowance takes k off, so the default
# k = (2^p - 1) / 70 makes counts fade over some 70 points, whatever p is.
_MEMORY = 70


@documented(SIMULATED_CHART)
@dataclass(frozen=True)
class GMCUSUM(Multivariate, name="g-mcusum"):
    """A self-starting nonparametric CUSUM for several serially correlated variables.

    Observations are decorrelated, each variable is split at its median, and the counts of the 2^p
    cells are accumulated (Xue and Qiu 2021). Estimates are updated until the first signal.

    Parameters
    ----------
    h
        The control limit. It may also be a list with a limit for each point, of which the last
        holds from there on.
    f0
        How the in-control probabilities of the cells are found. With "adaptive" they come from
        counts that keep being updated. With "two-way" or "saturated" they come from that log-linear
        model of Phase I. With "uniform" they are equal, and "auto" chooses by the size of Phase I.
    """

    k: float
    h: Sequence[float] | float
    _: KW_ONLY
    max_lag: int = 20
    f0: str = "auto"
    p: int | None = None

    _limit_may_vary = True
    _continuous = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(f0=choice("f0", self.f0, F0))
        if self.f0 == "adaptive" and not self._learns:
            raise ValueError(f"{type(self).__name__} does not learn, so f0 cannot be adaptive")
        if self.k >= 2 ** (self.p or MAX_COLUMNS) - 1:
            raise ValueError(f"k must be below 2^p - 1, or the statistic stays at 0, not {self.k}")

    @classmethod
    @documented(CALIBRATION)
    def design(
        cls,
        reference: Data = None,
        k: float | None = None,
        *,
        max_lag: int = 20,
        f0: str = "auto",
        p: int | None = None,
        arl0: float = 370,
        method: str = "sieve",
        block: int = 50,
        varying: bool | None = None,
        reps: int | None = None,
        rng: Seed = 0,
        missing: str = "error",
    ) -> Self:
        """The chart whose limit gives an in-control ARL on data like those of Phase I.

        Parameters
        ----------
        k
            The allowance, which is subtracted from the statistic at each point. If it is left out,
            it is (2^p - 1) / 70, with which the counts fade over some 70 points.
        method
            How in-control data are simulated. The "sieve" bootstrap runs the whole chart, Phase I
            included, on an autoregression that is fitted to Phase I. The "block" bootstrap, which
            the paper uses, resamples stretches of the cells of Phase I. With "multinomial", cells
            are drawn independently. For the last two, an `f0` of "auto" means "two-way".
        block
            The length of the stretches that the block bootstrap resamples.
        varying
            Give each point its own limit, so that false alarms come at a constant rate. The sieve
            method does so unasked if Phase I is too small for the number of cells.
        reps
            The number of simulated runs from which the limit is found. If it is left out, it is
            4,000, or 1,000 for varying limits.
        """
        from exactrl.charts.nonparametric._runners import CellRunner

        values = reference_values(reference, p, missing)
        method = choice("method", method, METHODS)
        m, p = values.shape
        if f0 == "auto" and method != "sieve":
            f0 = "two-way"
        if k is None:
            k = (2 ** min(p, MAX_VARIABLES) - 1) / _MEMORY
        if varying is None:
            varying = method == "sieve" and is_sparse(m, p)
        if reps is None:
            reps = 1000 if varying else 4000

        chart = cls(k, 1, max_lag=max_lag, f0=f0, p=p)  # its limit is still to be found
        runner = chart._runner()
        _, _, cells = runner.phase1(values[None], cells=True)
        chart._warn_about(values)
        if method == "sieve":
            process = sieve(values, jointly=not is_sparse(m, p))
            return chart._calibrated(runner, process, arl0, m, reps, rng, varying)

        if chart.f0 == "adaptive":
            raise ValueError(f"method={method!r} holds f0 fixed, so it cannot be adaptive")
        chances = runner.chances(cells, p)[0]
        if method == "block":
            process = Blocks(cells[0], integer("block", block, 1, m // 2))
        else:
            process = Drawn(lambda generator, shape: generator.choice(2**p, shape, p=chances))
        cusum = CellRunner(chart.k, chances)
        return chart._calibrated(cusum, process, arl0, None, reps, rng, varying)

    def _warn_about(self, reference: Floats, names: Sequence[str] | None = None) -> None:
        warn_about(reference, self.max_lag, categories=2, f0=self.f0, names=names)

    def _runner(self) -> "CategoricalRunner":
        from exactrl.charts.nonparametric._runners import CategoricalRunner

        lags = self.max_lag if self._decorrelates else None
        return CategoricalRunner(self.k, self.h, 2, lags, self._learns, self.f0, self.p)


@documented(GMCUSUM)
class G1MCUSUM(GMCUSUM, name="g1-mcusum"):
    """The G-MCUSUM with its estimates fixed by Phase I, and never updated."""

    _learns = False


@documented(GMCUSUM)
class NPMCUSUM(GMCUSUM, name="np-mcusum"):
    """The nonparametric multivariate CUSUM of Qiu (2008), for independent data.

    It is the G-MCUSUM without decorrelation, and with its estimates fixed by Phase I.

    Parameters
    ----------
    max_lag
        This chart does not decorrelate, so any value is replaced by 0.
    """

    _learns = False
    _decorrelates = False
