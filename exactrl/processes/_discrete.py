"""SciPy's discrete distributions as sources of data."""

import math
from typing import Any

import numpy as np

from exactrl.numerics._checks import integer
from exactrl.numerics._types import Array, Floats
from exactrl.processes._process import MAX_P, Process


def is_discrete(dist: object) -> bool:
    """Whether it is of either of SciPy's two kinds, as are `poisson(4)` and `Binomial(n=5, p=p)`.

    The classes go by their names, since the newer one is not public and SciPy is slow to load.
    """
    classes = type(getattr(dist, "dist", dist)).__mro__
    return any(each.__name__ in ("rv_discrete", "DiscreteDistribution") for each in classes)


class DiscreteIID(Process):
    """Independent observations of p independent variables, each with a discrete distribution."""

    def __init__(self, dist: Any, p: int = 1) -> None:
        if getattr(dist, "numargs", 0):
            raise TypeError(f"process needs its parameters ({dist.shapes}): call it with them")
        if np.ndim(dist.support()) > 1 or np.isnan(dist.support()).any():
            raise ValueError("process must be a distribution with valid scalar parameters")
        self.p, self.dist = integer("p", p, 1, MAX_P), dist
        with np.errstate(all="ignore"):  # SciPy works out the skewness too, which may be 0 / 0
            mean = float(dist.mean())
        self.mean = mean if math.isfinite(mean) else float(dist.median())

    def count_statistic(self) -> str | None:
        """The `statistic` that has the same law, if it is Poisson or binomial and can vary."""
        from scipy import stats

        dist, mean = self.dist, float(self.mean)
        family, (low, high) = type(getattr(dist, "dist", dist)), dist.support()
        if low != 0 or not 0 < mean < high:
            return None
        if family is type(stats.poisson):
            return f"poisson({mean!r})"
        if family in (type(stats.binom), type(stats.bernoulli), getattr(stats, "Binomial", None)):
            return f"binomial({int(high)},{mean / int(high)!r})"
        return None

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        shape = len(memory), length, self.p
        if hasattr(self.dist, "rvs"):
            return np.asarray(self.dist.rvs(size=shape, random_state=rng), dtype=float)
        return np.asarray(self.dist.sample(shape, rng=rng), dtype=float)
