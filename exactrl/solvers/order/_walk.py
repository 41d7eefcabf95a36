"""Following a density step by step, until the chance of a signal stops changing.

From there on the run length is geometric and every sum has a closed form. The chance of a signal
is computed directly, never as a loss of mass, so a very long ARL keeps its digits.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Chain, Kind
from exactrl.runlength._law import spliced_generating, spliced_moments

MAX_STEPS = 5000
MAX_DRIFT_STEPS = 100_000


class DensityStep(Protocol):
    """One more point. The first column of a density has the mass of each row."""

    ar: Arithmetic
    signals: list[frozenset[int]]

    def __call__(self, density: Number) -> tuple[Number, Number]:
        """The density after it, and the mass that goes to each of the signals."""


class Walk:
    """The history of one starting density of mass 1.

    `memory` is a number of steps over which anything that is still changing would show in `aim`
    digits. Under a drift, each step is one of `drifting`, and a run may last a further `horizon`
    whatever the chance of a signal is now.
    """

    def __init__(
        self,
        step: DensityStep,
        density: Number,
        memory: int,
        aim: float,
        drifting: Iterator[DensityStep] | None = None,
        horizon: float = 0,
    ) -> None:
        self.step, self._ar, self._memory, self._aim = step, step.ar, memory, aim
        self._drifting, self._horizon = drifting, horizon
        self._leading = False
        """Whether the density is wanted, which may settle later than the chance of a signal."""
        self.density = density
        """The density now, rescaled to mass 1."""
        self.visits = 0 * density
        self.alive = [self._ar.number(1)]
        """P(T > t)."""
        self.hazards: list[Number] = []
        """P(T = t + 1 | T > t)."""
        self._ways: list[Number] = []
        self.stays: Number = None
        """1 minus the last hazard."""
        self.settled = False

    def go(self, done: Callable[[], bool], *, visits: bool = False) -> None:
        """Step until `done`, or until the future is known."""
        ar = self._ar
        while not self.settled and not done():
            if len(self.hazards) >= (most := MAX_DRIFT_STEPS if self._drifting else MAX_STEPS):
                raise AccuracyError(f"the chance of a signal does not settle in {most} steps")
            if visits:
                self.visits = self.visits + self.density * self.alive[-1]
            density, ways = (next(self._drifting) if self._drifting else self.step)(self.density)
            stays, hazard = ar.centre(density[:, 0].sum()), ar.centre(ways.sum())
            self._ways.append(ar.centre(ways) / (stays + hazard))
            self.hazards.append(hazard / (stays + hazard))
            self.alive.append(self.alive[-1] * stays / (stays + hazard))
            self.stays = stays / (stays + hazard)
            if stays == 0 or (ar is DOUBLE and self.alive[-1] < 1e-300):
                self.settled = True
                self.alive[-1] *= 0
                return
            last, self.density = self.density, density * (1 / stays)
            self.settled = self._aim < math.inf and not self._drifting and self._is_steady()
            if self.settled and self._leading:
                self.settled = ar.magnitude(self.density - last).max() < -self._aim - 1.5

    def _is_steady(self) -> bool:
        last = self._memory if self._aim > 3 else 3
        if len(self.hazards) <= self._memory + last or not self.hazards[-1] > 0:
            return False
        ar, recent = self._ar, np.array(self.hazards[-last:])
        stays = np.array(self.alive[-last:]) / np.array(self.alive[-last - 1 : -1])
        return all(
            (ar.magnitude(each - each[-1]) < ar.magnitude(each[-1]) - self._aim - 1.5).all()
            for each in (recent, stays)
        )

    def finish(self, order: int = 1, skip: int = 0, *, visits: bool = False) -> None:
        """Step until what is left is geometric, or too little to matter to a moment."""

        def negligible() -> bool:
            t, ar = len(self.hazards), self._ar
            if t <= skip + self._memory or not self.hazards[-1] > 0:
                return False
            longest = t + self._horizon + order / self.hazards[-1]
            left = ar.magnitude(self.alive[-1]) + order * ar.magnitude(longest)
            return left < ar.magnitude(self.alive[skip]) - self._aim - 3

        self.go(negligible, visits=visits)

    def probability(self, kind: Kind, t: int) -> Number:
        self.go(lambda: len(self.hazards) >= t)
        known = min(t, len(self.hazards))
        if kind == "pmf" and t == known:
            return self.alive[t - 1] * self.hazards[t - 1]
        ended = sum(map(operator.mul, self.alive[:known], self.hazards)) if kind == "cdf" else 0
        if t == known or self.alive[-1] == 0:
            return ended if kind == "cdf" else self.alive[known]
        hazard = self.hazards[-1]
        rate = np.log1p(-hazard) if hazard < 0.5 else np.log(self.stays)
        if kind == "cdf":
            return ended - self.alive[-1] * np.expm1(rate * (t - known))
        if kind == "sf":
            return self.alive[-1] * np.exp(rate * (t - known))
        return self.alive[-1] * np.exp(rate * (t - known - 1)) * hazard

    def _tail(self) -> Chain:
        """What remains after the last step, given that the run goes on."""
        return Chain([{0: self.stays}], [self.hazards[-1]], {0: 1})

    def moments(self, order: int, skip: int) -> list[Number]:
        self.finish(order, skip)
        rest = [self.alive[-1] * each for each in (1, *self._tail().moments(order))]
        return spliced_moments(self._pmf(), rest, skip)

    def generating(self, z: Number) -> Number:
        self.finish()
        return spliced_generating(self._pmf(), self.alive[-1] * self._tail().generating(z), z)

    def _pmf(self) -> list[Number]:
        return list(map(operator.mul, self.alive, self.hazards))

    def ways(self) -> Number:
        """The chance of ending at each signal."""
        self.finish()
        early = sum(ways * alive for ways, alive in zip(self._ways, self.alive, strict=False))
        return early + self._ways[-1] * (self.alive[-1] / self.hazards[-1])

    def after(self, tau: int) -> Number:
        """The density after so many points without a signal."""
        self._leading = True
        self.go(lambda: len(self.hazards) >= tau)
        if self.alive[-1] == 0:
            if self._ar is DOUBLE:
                raise Imprecise("the chance of reaching the change is below the range of a float")
            raise ValueError(f"tau = {tau:,} is too late: every run has ended by then")
        return self.density

    def steady_state(self, start: str) -> Number:
        self._leading = True
        if start == "conditional":
            self.go(lambda: False)
            if self.alive[-1] == 0:
                raise ValueError("there is no conditional steady state: runs die out ever faster")
            return self.density
        self.finish(visits=True)
        visits = self.visits + self.density * (self.alive[-1] / self.hazards[-1])
        return self._ar.centre(visits / self._ar.centre(visits[:, 0].sum()))
