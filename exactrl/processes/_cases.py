"""The papers' in-control models, and the argument `process` in all its forms."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from exactrl.numerics._checks import real
from exactrl.numerics._types import Array, Floats
from exactrl.processes._arma import ARMA
from exactrl.processes._dependent import VAR, ARMAProcess
from exactrl.processes._discrete import DiscreteIID, is_discrete
from exactrl.processes._filters import covariances
from exactrl.processes._multivariate import (
    Mixed,
    Multistage,
    MultivariateGamma,
    MultivariateNormal,
    MultivariateT,
    banded,
)
from exactrl.processes._process import IID, Drawn, Process, Written


class _Switching(Process):
    """1.5 times a two-state chain that stays put with chance 3/4, plus t(4); standardised."""

    def _start(self, rng: np.random.Generator, count: int) -> Array:
        return rng.integers(2, size=(count, 1))

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        shape = len(memory), length
        states = (memory + np.cumsum(rng.random(shape) < 0.25, axis=1)) % 2
        memory[:] = states[:, -1:]
        return ((1.5 * states - 0.75 + rng.standard_t(4, shape)) / math.sqrt(2.5625))[..., None]


def _standardised(phi: list[float], theta: list[float], dist: str) -> Process:
    ar, ma = ([1.0, *(-c for c in part)] for part in (phi, theta))
    return ARMAProcess(ARMA(phi, theta, 1 / covariances([ma], ar)[0, 0]), dist)


def _skewed_innovations(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    values = rng.standard_normal((*shape, 3))
    values[..., 1] = values[..., 0] + (rng.chisquare(3, shape) - 3) / math.sqrt(6)
    return 0.1 * values


def _from_scipy(dist: Any, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return dist.rvs(size=shape, random_state=rng)


def _skewed(first: float, third: float) -> Process:
    """Two AR(1) variables, and between them the first plus a chi-squared of 3 degrees."""
    process = VAR([[first, 0, 0], [first, 0, 0], [0, 0, third]])
    process._noise = Drawn(_skewed_innovations, 3)
    return process


def _diagonal(p: int) -> Process:
    rates, constants = np.resize([0.5, 0.7, 0.2], p), np.resize([1, 2, 1], p)
    return VAR(np.diag(rates), 0.8 * np.eye(p) + 0.2, constants / (1 - rates))


CASES: dict[str, Callable[[], Process]] = {
    "li-qiu-1": IID,
    "li-qiu-2": lambda: _standardised([0.5], [], "normal"),
    "li-qiu-3": lambda: _standardised([0.85, -0.5], [0.5], "gamma(1.5)"),
    "li-qiu-4": _Switching,
    "xue-qiu-1": lambda: IID(p=3),
    "xue-qiu-2": lambda: _skewed(0.1, 0.2),
    "xue-qiu-3": lambda: _skewed(0.5, -0.5),
    "xue-qiu-4": lambda: _diagonal(3),
    "xue-qiu-4-star": lambda: _diagonal(10),
}
FAMILIES: dict[str, tuple[Callable[..., Process], str]] = {
    "zi-normal": (lambda p: MultivariateNormal(banded(p)), "p"),
    "zi-t": (lambda p, df: MultivariateT(banded(p), df), "p,df"),
    "zi-gamma": (lambda p, shape: MultivariateGamma(banded(p), shape), "p,shape"),
    "zi-mixed": (Mixed, "p,df"),
    "multistage": (Multistage, "p,A,C"),
}


def as_process(process: object, p: int = 1) -> Process:
    """The `Process` that a name, a distribution, a model or a function stands for.

    Parameters
    ----------
    process
        A name that `simulate` takes, such as "t(4)", "arma(0.5)" or "li-qiu-1", a SciPy
        distribution, an `ARMA` or a `Process`. It may also be a generator function `f(rng)` that
        yields observations without end, or a function `f(rng, size)` that returns a series.
    p
        The number of independent variables, if `process` is the distribution of one variable.

    Examples
    --------
    >>> as_process("xue-qiu-4").sample(2, rng=0).shape
    (2, 3)
    """
    if isinstance(process, Process):
        return process
    if isinstance(process, ARMA):
        return ARMAProcess(process)
    if isinstance(process, str):
        name = process.replace(" ", "").lower()
        found = re.fullmatch(r"arma\(([^;]*);?([^;]*)\)", name)
        if found:
            parts: Any = [part.split(",") if part else () for part in found.groups()]
            return ARMAProcess(ARMA(*parts))
        found = re.fullmatch(r"([a-z-]+)\((.*)\)", name)
        if found and found[1] in FAMILIES:
            make, usage = FAMILIES[found[1]]
            numbers = [float(real(f"a number in {name}", word)) for word in found[2].split(",")]
            if len(numbers) != usage.count(",") + 1:
                raise ValueError(f"process must be written {found[1]}({usage}), not {process!r}")
            return make(*numbers)
        if re.match(r"(ar|ma|arma|arima)\d*\b", name):
            raise ValueError(
                "a dependent process is written arma(phi;theta), as in arma(0.5) or "
                f"arma(0.6,0.2;0.3), not {process!r}"
            )
        if name.startswith(("li-", "xue-")) and name not in CASES:
            raise ValueError(f"process must be one of {', '.join(CASES)}, not {process!r}")
        return CASES[name]() if name in CASES else IID(process, p)
    if is_discrete(process):
        return DiscreteIID(process, p)
    if hasattr(process, "rvs") and hasattr(process, "dim"):  # SciPy's multivariate distributions
        centre = getattr(process, "loc", getattr(process, "mean", 0))
        return Drawn(
            partial(_from_scipy, process), process.dim, centre() if callable(centre) else centre
        )
    if callable(process) and not hasattr(process, "pdf"):
        return Written(process)
    return IID(process, p)
