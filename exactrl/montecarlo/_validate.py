"""A computed run length against simulation of raw observations."""

import inspect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import CHANGE, PLOTTED_DATA
from exactrl.montecarlo._simulate import simulate
from exactrl.numerics._checks import real
from exactrl.numerics._errors import CensoringWarning
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Seed
from exactrl.processes._distributions import DistLike
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._sample import SimulatedRunLength

_PHASE1 = ("reference", "estimate", "estimator")


@dataclass(frozen=True)
class CrossValidation:
    """The verdict of `cross_validate`. It is true if the two run lengths agree.

    Attributes
    ----------
    agrees
        Whether they agree both in mean and in distribution.
    computed
        The `RunLength` that was computed or claimed.
    simulated
        The `SimulatedRunLength` against which it was tested.
    z
        The difference of the means, in standard errors. It is None if the variance is infinite or a
        run reached the cap. Only the distributions are then compared.
    distance
        The largest gap between the two distribution functions, at up to 100 simulated quantiles.
    allowed
        The largest gap that chance explains, by the bound of Dvoretzky, Kiefer and Wolfowitz.
    """

    agrees: bool
    computed: RunLength
    simulated: SimulatedRunLength
    z: float | None
    distance: float
    allowed: float

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        mean = "not compared" if self.z is None else f"{self.z:+.2f} standard errors apart"
        apart = f"{self.distance:.4f} apart, where {self.allowed:.4f} is allowed"
        return f"{'agrees' if self else 'DISAGREES'}: means {mean}; distributions {apart}"


@documented(PLOTTED_DATA, CHANGE, simulate)
def cross_validate(
    chart: Any,
    shift: float = 0,
    *,
    scale: float = 1,
    dist: DistLike | None = None,
    process: object = None,
    after: object = None,
    drift: float = 0,
    tau: int = 0,
    claimed: RunLength | None = None,
    alpha: float = 0.001,
    reps: int = 100_000,
    rng: Seed = None,
    **options: Any,
) -> CrossValidation:
    """Test a chart's computed run length against a simulation, and return a `CrossValidation`.

    Parameters
    ----------
    chart
        The chart whose run length is to be tested.
    tau
        The number of in-control points before the change. If the chart does not compute that delay,
        its conditional steady state stands for it.
    claimed
        A `RunLength` to test in place of the chart's own, such as one from a Markov chain that you
        derived.
    alpha
        The probability, roughly, with which a right result fails the test.
    reps
        The number of simulated runs.
    **options
        Other arguments of `simulate`, such as `reference`, `estimate`, `estimator`, `cap` or
        `workers`. Those that describe Phase I apply to the computed run length too.
    """
    if dist is not None and process is not None:
        raise ValueError("give dist or process, not both")
    level = float(real("alpha", alpha, above=0, below=1)) / 2
    if claimed is None:
        given = {"dist": dist, "process": process, "after": after}
        given |= {"drift": drift or None, "scale": None if scale == 1 else scale}
        claimed = chart.run_length(shift, **_conditions(chart, given, tau, options))
    if process is None and hasattr(chart, "_as_modelled"):
        # Without a process, `dist` and `after` are laws of the plotted point.
        of_point = after if dist in (None, "normal") else dist
        drift = drift and chart._as_modelled(of_point, drift, scale, tau)[2]
        chart, modelled, shift, scale = chart._as_modelled(of_point, shift, scale, tau)
        dist = modelled if after is None else dist
    with silenced(CensoringWarning):
        options |= {"scale": scale, "drift": drift, "tau": tau, "after": after}
        runs = simulate(
            chart, dist if process is None else process, shift, reps=reps, rng=rng, **options
        )
    points = np.quantile(runs.lengths, np.linspace(0.005, 0.995, 50), method="inverted_cdf")
    points = np.union1d(points, points - 1)
    distance = float(np.abs(np.array(claimed.cdf(points), dtype=float) - runs.cdf(points)).max())
    allowed = math.sqrt(math.log(2 / level) / (2 * runs.reps))
    z = None
    if not runs.censored and float(claimed.std()) < math.inf:
        gap = runs.mean() - float(claimed.mean())
        error = float(claimed.std()) / math.sqrt(runs.reps)
        z = gap / max(error, 1e-9)
    agrees = distance <= allowed and (z is None or abs(z) <= -ndtri(level / 2))
    return CrossValidation(bool(agrees), claimed, runs, z, distance, allowed)


def _conditions(
    chart: Any, given: dict[str, object], tau: int, options: dict[str, Any]
) -> dict[str, object]:
    """The arguments of `run_length` that match a simulation. None stands for one left out."""
    known = inspect.signature(chart.run_length).parameters
    if given["drift"] and "drift" not in known:
        raise ValueError(f"{type(chart).__name__} has no computed run length under a drift")
    given = given | {name: options.get(name) for name in _PHASE1 if name in known}
    if tau and "tau" not in known and hasattr(chart, "conditional_arl"):
        raise ValueError(
            "runs that signal early take their Phase I with them, so a change after tau points "
            "is not the steady state: give claimed"
        )
    if tau:
        given |= {"tau": tau} if "tau" in known else {"start": "conditional"}
    return {name: value for name, value in given.items() if value is not None}
