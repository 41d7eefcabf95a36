"""The G-MCUSUM of Xue and Qiu (2021), and the two charts that it generalises."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from exactrl.charts._simulated import Multivariate, variables
from exactrl.montecarlo._bootstrap import Blocks, sieve
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._types import Data, Floats, Seed
from exactrl.processes._process import Drawn
from exactrl.statistics._reference import MAX_VARIABLES, is_sparse, warn_about

F0 = ("auto", "adaptive", "two-way", "saturated", "uniform")
METHODS = ("sieve", "block", "multinomial")


@dataclass(frozen=True)
class GMCUSUM(Multivariate, name="g-mcusum"):
    """A self-starting nonparametric CUSUM for several serially correlated variables.

    Observations are decorrelated, each variable is split at its median, and the counts of the 2^p
    cells are accumulated (Xue and Qiu 2021). Estimates are updated until the first signal.

    Parameters
    ----------
    f0
        The cells' in-control chances: adaptive (counts that keep being updated), two-way or
        saturated (log-linear models of Phase I), uniform, or auto to choose by the size of Phase I.
    """

    k: float
    h: Sequence[float] | float
    _: KW_ONLY
    max_lag: int = 20
    f0: str = "auto"
    p: int | None = None

    _varies = _continuous = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(f0=choice("f0", self.f0, F0))
        if self.f0 == "adaptive" and not self._learns:
            raise ValueError(f"{type(self).__name__} does not learn, so f0 cannot be adaptive")
        if self.k >= 2 ** (self.p or 100) - 1:
            raise ValueError(f"k must be below 2^p - 1, or the statistic stays at 0, not {self.k}")

    @classmethod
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
            The allowance; if left out, (2^p - 1) / 70, with which counts fade over some 70 points.
        varying
            Give each point its own limit, for a constant false-alarm rate. The sieve does so
            unasked where Phase I is too small for the cells.
        reps
            The number of runs from which the limit is found: 4,000, or 1,000 for varying limits.
        method
            sieve runs the whole chart, Phase I included, on an autoregression fitted to the
            reference data. block, the paper's, resamples stretches of their cells. multinomial
            draws independent cells from f0. With those two, auto means the two-way f0.
        block
            The length of those stretches.
        """
        from exactrl.charts.nonparametric._runners import CellRunner

        values, method = variables(reference, p, missing), choice("method", method, METHODS)
        m, p = values.shape
        f0 = "two-way" if f0 == "auto" and method != "sieve" else f0
        k = (2 ** min(p, MAX_VARIABLES) - 1) / 70 if k is None else k
        like = cls(k, 1, max_lag=max_lag, f0=f0, p=p)
        runner = like._runner()
        cells = runner.phase1(values[None], cells=True)[2]
        like._warn_about(values)
        varying = method == "sieve" and is_sparse(m, p) if varying is None else varying
        reps = (1000 if varying else 4000) if reps is None else reps
        if method == "sieve":
            process = sieve(values, jointly=not is_sparse(m, p))
            return like._calibrated(runner, process, arl0, m, reps, rng, varying)
        if like.f0 == "adaptive":
            raise ValueError(f"method={method!r} holds f0 fixed, so it cannot be adaptive")
        chances = runner.chances(cells, p)[0]
        if method == "block":
            process = Blocks(cells[0], integer("block", block, 1, m // 2))
        else:
            process = Drawn(lambda generator, shape: generator.choice(2**p, shape, p=chances))
        cusum = CellRunner(like.k, chances)
        return like._calibrated(cusum, process, arl0, None, reps, rng, varying)

    def _warn_about(self, reference: Floats) -> None:
        warn_about(reference, self.max_lag, 2, self.f0)

    def _runner(self) -> Any:
        from exactrl.charts.nonparametric._runners import GeneralRunner

        lags = self.max_lag if self._decorrelates else None
        return GeneralRunner(self.k, self.h, 2, lags, self._learns, self.f0, self.p)


class G1MCUSUM(GMCUSUM, name="g1-mcusum"):
    """The G-MCUSUM with its estimates fixed by Phase I."""

    _learns = False


class NPMCUSUM(GMCUSUM, name="np-mcusum"):
    """The CUSUM of cells of Qiu (2008): fixed by Phase I, with no decorrelation."""

    _learns = _decorrelates = False
