"""Sources of data for simulation. Each draws many independent series side by side."""

import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import CHANGE
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import integer
from exactrl.numerics._types import Array, ArrayLike, Floats, Seed
from exactrl.processes._distributions import DistLike, ProcessChange, distribution
from exactrl.runlength._portable import Portable

Draw: TypeAlias = Callable[[np.random.Generator, tuple[int, int]], ArrayLike]
MAX_P = 100


class Process(ABC):
    """The base class of the sources of simulated data: a stationary process of p variables."""

    p: int = 1
    mean: float | Floats = 0.0
    """The centre about which a change of scale acts."""

    def sample(self, size: int, *, rng: Seed = None) -> Floats:
        """Draw one series. It is a vector, or for several variables has an observation in each row.

        Parameters
        ----------
        size
            The number of observations.
        rng
            The seed, or a numpy `Generator`.
        """
        generator = np.random.default_rng(rng)
        size = integer("size", size, 1, 10**8)
        series = self._draw(generator, self._start(generator, 1), size)[0]
        return series[:, 0] if series.shape[1] == 1 else series

    def _start(self, rng: np.random.Generator, count: int) -> Array:
        """The memory of so many series, one to a row, drawn from the steady state."""
        return np.zeros((count, 0))

    @abstractmethod
    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        """The next values, shaped (series, length, p). The memory is updated in place."""


@documented(CHANGE)
class IID(Process):
    """Independent observations of p independent variables, all with the same distribution.

    Parameters
    ----------
    p
        The number of variables.

    Examples
    --------
    >>> IID("t(4)", p=3).sample(5, rng=1).shape
    (5, 3)
    """

    def __init__(self, dist: DistLike = "normal", p: int = 1) -> None:
        self.p, self._dist = integer("p", p, 1, MAX_P), distribution(dist)
        self.mean = float(self._dist.centre)
        self._origin = float(ProcessChange(self._dist, Fraction(0), Fraction(1)).place(Fraction(0)))

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        values = self._dist.family.sample(rng, (len(memory), length, self.p))
        values *= 1 / self._dist.units(DOUBLE)
        values += self._origin
        return values


@dataclass
class Drawn(Process):
    """Independent observations from a function of a generator and (series, length)."""

    draw: Draw
    p: int = 1
    mean: float | Floats = 0.0

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        shape = len(memory), length
        return np.asarray(self.draw(rng, shape), dtype=float).reshape(*shape, self.p)


class Written(Portable, Process):
    """A user's function: a generator of observations `f(rng)`, or a whole series `f(rng, size)`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:
            raise TypeError(
                f"process must take (rng) or (rng, size), unlike {function!r}"
            ) from None
        self._whole = not inspect.isgeneratorfunction(function) and len(parameters) > 1
        self.p = np.size(next(self._series(0)))

    def _series(self, seed: int) -> Iterator[ArrayLike]:
        """The observations of one run, one by one, from the user's function."""
        if not self._whole:
            yield from self._function(np.random.default_rng(seed))
            return
        known: Floats = np.empty(0)
        for power in itertools.count(7):  # to go on, ask for a longer series from the same seed
            values = np.asarray(self._function(np.random.default_rng(seed), 2**power), dtype=float)
            if values.shape[:1] != (2**power,):
                raise ValueError(f"process(rng, {2**power}) gave an array of shape {values.shape}")
            if len(known) and not np.allclose(values[: len(known)], known, 1e-9, 0, True):
                raise ValueError(
                    "process(rng, size) must begin a longer series as it begins a shorter one; "
                    "otherwise write it as a generator, process(rng), that yields observations"
                )
            yield from values[len(known) :]
            known = values

    def _start(self, rng: np.random.Generator, count: int) -> Array:
        memory = np.empty(count, dtype=object)
        memory[:] = [self._series(seed) for seed in rng.integers(2**63, size=count)]
        return memory

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        rows = [list(itertools.islice(series, length)) for series in memory]
        if min(map(len, rows)) < length:
            raise ValueError("process ran out of observations: it must go on for as long as asked")
        values = np.array(rows, dtype=float).reshape(len(rows), length, self.p)
        if not np.isfinite(values).all():
            raise ValueError("process gave a value that is not a finite number")
        return values
