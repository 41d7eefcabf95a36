"""The run length of an EWMA or CUSUM. Each result is refined until more nodes do not change it."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.runlength._powers import Powers
from exactrl.runlength._steady import long_run
from exactrl.solvers.recursion._mesh import System, nodes_for
from exactrl.solvers.recursion._schemes import Data, Grid, Opening, Scheme

MAX_NODES = 3000
MAX_LONG_NODES = 1200


class RecursionLaw(Law):
    """Points have the mean `shift` times the root of `n`, and the standard deviation `scale`."""

    method = "integral equation on Gauss-Legendre nodes"

    def __init__(self, scheme: Scheme, shift: Any, scale: Any, n: int, start: str) -> None:
        self._scheme, self._shift, self._scale, self._n, self._start = (
            scheme,
            shift,
            scale,
            n,
            start,
        )
        self._courses: dict[Any, Course] = {}

    def finite(self, order: int) -> bool:
        return True

    def quick_mean(self) -> tuple[float, float] | None:
        if self._start != "zero":
            return None
        return self._scheme.quick_mean(self._shift * self._n**0.5, float(self._scale))

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        values, digits = self._converged(ar, lambda course: course.moments(order, skip))
        if ar is DOUBLE and values[0] < 1e-250:
            raise Imprecise("a moment is below the range of a float")
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        values = self._converged(ar, lambda course: course.probabilities(kind, steps))[0]
        return abs(values)  # only a value below the range of floats can be negative

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._converged(ar, lambda course: [course.generating(z)])[0][0]

    def _data(self, ar: Arithmetic) -> Data:
        """The data in the long run."""
        return Data(ar.decimal(self._shift) * np.sqrt(ar.number(self._n)), ar.decimal(self._scale))

    def _first(self, ar: Arithmetic) -> Data:
        """The data at the first point."""
        return self._data(ar)

    def _later(self, ar: Arithmetic, grid: Any, masses: Number) -> Iterator[Opening]:
        """The steps after the first, for as long as the data are still changing."""
        return iter(())

    def _course(self, ar: Arithmetic, size: int) -> "Course":
        if (ar, size) not in self._courses:
            grid = self._scheme.grid(ar, size, self._first(ar))
            if self._start == "zero":
                opening = list(grid.opening(self._first(ar)))
            else:
                opening = [_from_steady_state(ar, grid, self._start, self._first(ar))]
            opening += self._later(ar, grid, opening[-1].masses)
            self._courses[ar, size] = Course(ar, opening, grid.system(self._data(ar)))
        return self._courses[ar, size]

    def _converged(self, ar: Arithmetic, values: Callable[["Course"], Any]) -> tuple[Number, float]:
        if ar.aim == math.inf:
            raise AccuracyError("the run length of an EWMA or CUSUM has no formula: use digits")
        sd = float(self._scale) if self._start == "zero" else min(float(self._scale), 1)
        with DOUBLE.active():
            width = self._scheme.width(self._data(DOUBLE), ar.aim) / sd
        size, most = (
            nodes_for(min(width, 1e9), ar.aim),
            MAX_NODES if ar is DOUBLE else MAX_LONG_NODES,
        )
        coarse, best = None, -math.inf
        while size + (coarse is None) * size // 8 <= most:
            fine = np.array(values(self._course(ar, size)), dtype=ar.dtype)
            if coarse is not None:
                sizes = np.maximum(ar.magnitude(fine), -280 if ar is DOUBLE else -1e200)
                digits = float(np.min(sizes - ar.magnitude(fine - coarse)))
                if digits >= ar.aim:
                    return ar.centre(fine), min(digits, ar.aim + 0.7)
                if not digits > best + 0.2:  # what is left is rounding, measured twice
                    if ar is DOUBLE and min(digits, best) > ar.promise + 0.6:
                        return fine, min(digits, best)
                    raise Imprecise("rounding errors keep the result from converging")
                best = digits
            coarse, size = fine, size + 4 + size // (8 if coarse is None else 4)
        raise AccuracyError(
            f"{ar.promise:.0f} digits would take more than the limit of {most:,} nodes: the limits "
            f"are {width:.4g} steps of the statistic apart"
        )


def _from_steady_state(ar: Arithmetic, grid: Grid, start: str, data: Data) -> Opening:
    """The first step after a long time in control."""
    control = Data(ar.number(0), ar.number(1))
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


class Course:
    """A run at one resolution: some opening steps, and then a chain."""

    def __init__(self, ar: Arithmetic, opening: Sequence[Opening], system: System) -> None:
        self._ar, self._system = ar, system
        self._pmf = [step.signal for step in opening]
        self._sf = [step.masses.sum() for step in opening]
        self._masses = opening[-1].masses
        self._cdf = list(itertools.accumulate(self._pmf))
        self._powers: Powers | None = None

    def moments(self, order: int, skip: int) -> list[Number]:
        matrix, exits, solve = self._system
        ahead: list[Number] = []
        rest = [self._sf[-1]]
        for r in range(1, order + 1):
            vector = solve(
                sum((math.comb(r, i) * m for i, m in enumerate(ahead, 1)), 0 * exits + 1)
            )
            rest.append(self._masses @ vector)
            if r < order:
                ahead.append(matrix @ vector)
        now = len(self._pmf) - skip
        return [
            sum((t - skip) ** r * p for t, p in enumerate(self._pmf, 1))
            + sum(math.comb(r, i) * now ** (r - i) * rest[i] for i in range(r + 1))
            for r in range(1, order + 1)
        ]

    def probabilities(self, kind: Kind, steps: Sequence[int]) -> list[Number]:
        matrix, exits, _ = self._system
        if self._powers is None:
            last = self._ar.array([[0] * len(exits) + [1]])
            self._powers = Powers(self._ar, np.block([[matrix, exits[:, None]], [last]]))
        known = {"pmf": self._pmf, "cdf": self._cdf, "sf": self._sf}[kind]
        state, now = np.append(self._masses, self._cdf[-1]), len(known)
        results = [known[t - 1] for t in steps if t <= now]
        for t in steps[len(results) :]:
            gap = t - (kind == "pmf") - now
            state, now = self._powers.advance(state, gap), now + gap
            alive = state[:-1]
            results.append(
                state[-1] if kind == "cdf" else alive.sum() if kind == "sf" else alive @ exits
            )
        return results

    def generating(self, z: Number) -> Number:
        matrix, exits, _ = self._system
        killed = self._ar.array(np.eye(len(exits), dtype=int)) - z * matrix
        rest = self._masses @ self._ar.solve(killed, z * exits[:, None])[:, 0]
        return sum(z**t * p for t, p in enumerate(self._pmf, 1)) + z ** len(self._pmf) * rest
