"""The run length of a recursion, from its integral equation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import long_run
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.recursion._course import Course, Opening, Refined, System
from exactrl.solvers.recursion._mesh import nodes_for
from exactrl.statistics._law import Gaussian, Moments, Timeline


class Recursion(Scheme):
    """A recursion on normal points. Its numbers are the user's: floats or fractions."""

    @abstractmethod
    def width(self, data: Moments, digits: float) -> float:
        """The length of the interval that nodes must cover."""

    @abstractmethod
    def grid(self, ar: Arithmetic, size: int, data: Moments) -> "Grid":
        """The recursion on so many nodes, for data like these."""

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        return RunLength(RecursionLaw(self, points), precision)

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        return None


class Grid(ABC):
    """A scheme's states at one resolution."""

    @abstractmethod
    def system(self, data: Moments) -> System:
        """The chain for these data."""

    @abstractmethod
    def opening(self, data: Moments) -> Iterator[Opening]:
        """The steps from the chart's start until its masses are on the chain's states."""


class RecursionLaw(Refined):
    method = "integral equation on Gauss-Legendre nodes"

    def __init__(self, scheme: Recursion, points: Timeline) -> None:
        assert isinstance(points.final, Gaussian)
        self._scheme, self._points, self._final = scheme, points, points.final

    def quick_mean(self) -> tuple[float, float] | None:
        points, final = self._points, self._final
        if points.start != "zero" or next(points.early(DOUBLE), None):
            return None
        return self._scheme.quick_mean(final.shift * final.n**0.5, float(final.scale))

    def _size(self, ar: Arithmetic) -> tuple[int, str]:
        with DOUBLE.active():
            data = self._final.moments(DOUBLE)
            sd = data.sd if self._points.start == "zero" else min(data.sd, 1)
            width = self._scheme.width(data, ar.aim) / sd
        cause = f"the limits are {width:.4g} steps of the statistic apart"
        return nodes_for(min(width, 1e9), ar.aim), cause

    def _course(self, ar: Arithmetic, size: int) -> Course:
        start, final = self._points.start, self._final.moments(ar)
        early = (cast(Gaussian, law).moments(ar) for law in self._points.early(ar))
        first = next(early, final)
        grid = self._scheme.grid(ar, size, first)
        opening = [*grid.opening(first)] if start == "zero" else [_settled(ar, grid, start, first)]
        for data in early:
            (matrix, exits, _), masses = grid.system(data), opening[-1].masses
            opening.append(Opening(masses @ exits, masses @ matrix))
        return Course(ar, opening, grid.system(final))


def _settled(ar: Arithmetic, grid: Grid, start: str, data: Moments) -> Opening:
    """The first step after a long time in control."""
    control = Moments(ar.number(0), ar.number(1))
    matrix, exits, _ = grid.system(control)
    *earlier, first = grid.opening(control)
    after = grid.system(data)
    if start == "conditional":
        masses = long_run(ar, matrix, first.masses)
        return Opening(masses @ after.exits, masses @ after.matrix)
    if earlier:
        raise ValueError("start='cyclical' needs a head_start of at most h / 2 + k")
    # The chart's start is one more state, to which each signal leads.
    restart = np.append(first.masses, first.signal)
    whole = np.block([[matrix, exits[:, None]], [restart[None]]])
    masses, (fresh,) = long_run(ar, whole, restart), grid.opening(data)
    return Opening(
        masses @ np.append(after.exits, fresh.signal),
        masses @ np.vstack([after.matrix, fresh.masses]),
    )
