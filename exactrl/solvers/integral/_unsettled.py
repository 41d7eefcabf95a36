"""A run length under a drift."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import spliced_generating, spliced_moments
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep


class Unsettled(DiscretisedChain):
    """A run that never becomes a chain. It is followed for as long as anything is left to matter.

    `horizon` bounds the number of steps for which a run that has lasted so far may go on. If the
    chance of a signal `fades`, a run may go on for ever.
    """

    def __init__(
        self, ar: Arithmetic, steps: Iterator[EarlyStep], horizon: float, fades: bool
    ) -> None:
        self._ar, self._steps, self._horizon, self._fades = ar, steps, horizon, fades
        self._pmf, self._cdf, self._sf = [], [], []

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        def done(t: int) -> bool:
            rest = self._ar.magnitude(self._sf[-1]) + order * math.log10(1 + self._horizon / t)
            return rest + order * math.log10(t) < -self._ar.aim - 2 + least

        self._follow(lambda t: True)
        least = self._ar.magnitude(self._sf[0])
        self._follow(lambda t: self._sf[-1] == 0 or done(t))
        return spliced_moments(self._pmf, [0] * (order + 1), skip)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[Number]:
        def done(t: int) -> bool:
            left = self._sf[-1]
            if kind == "cdf" and self._ar.magnitude(left) < -self._ar.aim - 2:
                return True
            return t >= steps[-1] or left == 0 or (kind != "pmf" and self._over(t))

        self._follow(done)
        known = {"pmf": [*self._pmf, self._ar.number(0)], "cdf": self._cdf, "sf": self._sf}[kind]
        return [known[min(t, len(known)) - 1] for t in steps]

    def generating(self, z: Number) -> Number:
        size, total = self._ar.magnitude, partial(spliced_generating, self._pmf, 0, z)

        def done(t: int) -> bool:
            return t % 16 == 0 and not size(z**t * self._sf[-1]) > size(total()) - self._ar.aim - 2

        self._follow(done)
        return total()

    def ends(self) -> list[Number]:
        """P(T is finite) and P(T is infinite), when the chance of a signal fades away."""
        self._follow(self._over)
        return [self._cdf[-1], self._sf[-1]]

    def _over(self, t: int) -> bool:
        if not self._fades:
            return False
        if self._cdf[-1] == 0 or self._sf[-1] == 0:
            return t > self._horizon or self._sf[-1] == 0
        size, least = self._ar.magnitude, min(self._cdf[-1], self._sf[-1])
        return size(self._pmf[-1] * (t + self._horizon)) < size(least) - self._ar.aim - 2

    def _follow(self, done: Callable[[int], bool]) -> None:
        while not (self._pmf and done(len(self._pmf))):
            step = next(self._steps, None)
            if step is None:
                raise AccuracyError("the run cannot be followed for so many points: use simulate")
            self._pmf.append(step.signal)
            self._cdf.append(step.signal + sum(self._cdf[-1:]))
            self._sf.append(step.masses.sum())
