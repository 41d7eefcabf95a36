"""The arguments `dist`, `process` and `after`, made into one description of the data.

That description is passed on under the name `dist`. It is one of three things:

- "normal", for which there are quick ways;
- a `Distribution`, which for a `process` says that it is the law of each observation, and with
  `after` is a `Replacement`;
- an `ARMA` model with memory, whose innovations are normal.
"""

import sys
import warnings
from dataclasses import replace
from types import FrameType

from exactrl.numerics._checks import has_symbols, real
from exactrl.numerics._errors import AccuracyError, DistWarning
from exactrl.processes._arma import ARMA
from exactrl.processes._cases import as_process
from exactrl.processes._dependent import ARMAProcess
from exactrl.processes._distributions import Distribution, distribution
from exactrl.processes._families import Normal
from exactrl.processes._process import IID
from exactrl.processes._replacement import replaced


def is_usual(dist: object) -> bool:
    """Whether `dist` was left as it is by default."""
    return type(dist) is str and dist == "normal"


def described(dist: object, process: object, after: object) -> object:
    """The data that these public arguments describe."""
    if process is None and after is None:
        return dist
    if process is not None and not is_usual(dist):
        raise ValueError("give dist or process, not both")
    read = distribution if process is None else observations_of
    before = read(dist if process is None else process)
    if after is None:
        return "normal" if before == observations_of("normal") else before
    changed = read(after)
    if isinstance(before, ARMA) or isinstance(changed, ARMA):
        raise AccuracyError("after is computed for independent data only: use simulate")
    return replaced(before, changed)


def independent(dist: object, process: object, after: object) -> object:
    """The same, for a chart that is computed on independent data only."""
    data = described(dist, process, after)
    if isinstance(data, ARMA):
        raise AccuracyError("this chart is not computed on dependent data: use simulate")
    return data


def warn_if_law_of_mean(n: int, **laws: object) -> None:
    """Say that a law that is not normal is being taken as that of the mean of n observations."""
    for name, law in laws.items():
        is_described = isinstance(law, Distribution | ARMA)  # and so was warned of already
        if law is None or is_described:
            continue
        if not isinstance(distribution(law).family, Normal):
            warnings.warn(
                f"{name} is taken as the law of the plotted mean of {n} observations: if it is the "
                "law of one observation, give process in place of dist",
                DistWarning,
                stacklevel=_callers_level(),
            )
            return


def _callers_level() -> int:
    """The `stacklevel` of the first caller outside this package."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("exactrl."):
        frame, level = frame.f_back, level + 1
    return level


def observations_of(process: object) -> Distribution | ARMA:
    """The law of each observation of a process, or its model if it has memory."""
    if isinstance(process, ARMA):
        model, noise = process, distribution("normal")
    else:
        found = as_process(process)
        if isinstance(found, IID) and found.p == 1:
            return replace(found._dist, each_observation=True)
        if not isinstance(found, ARMAProcess):
            raise AccuracyError(
                "a run length is computed for one continuous variable, whose values are "
                "independent or an ARMA process: for this process, use simulate"
            )
        model, noise = found._model, found._noise._dist
    if any(map(has_symbols, (*model.phi, *model.theta, model.sigma2, model.mean))):
        raise ValueError("process must have numbers for its parameters, not symbols")
    mean, variance = real("mean", model.mean or 0), real("sigma2", model.sigma2)
    if not any((*model.phi, *model.theta)):
        return replace(noise, centre=mean, square=noise.square / variance, each_observation=True)
    if not isinstance(noise.family, Normal):
        raise AccuracyError(
            "on dependent data a run length is computed for normal innovations: use simulate"
        )
    return model if noise.square == 1 else replace(model, sigma2=float(variance / noise.square))
