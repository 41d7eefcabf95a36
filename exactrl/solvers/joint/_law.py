"""The run length T of independent charts, which is the least of their own run lengths.

With S_i(t) the chance that chart i has not signalled by point t,

    P(T > t) = S_1(t) S_2(t) ...

The other probabilities are written as sums of such products, so that nothing is subtracted. Moments
are sums of P(T > t), which _series.py ends in closed form. The error is that of the charts' own
probabilities, each of which its solver controls, and that of the geometric tail.

Charts that are independent stay so given that none has signalled. So after `tau` points, and in the
conditional steady state, the same product holds of each chart's own delay.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property, partial

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise, TooLarge
from exactrl.numerics._types import Array, Number
from exactrl.runlength._law import Kind, Law
from exactrl.solvers.joint._series import (
    SPARE_DIGITS,
    Terms,
    checkpoints_until_negligible,
    summed_moments,
)

_MAX_CAUSES = 8  # every set of charts that may signal together takes a sum of its own

_SMALLEST_MOMENT = 1e-250  # a smaller one is a sum of terms that may have underflowed


def chances(law: Law, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Array:
    """A law's probabilities at any rising steps, even those before its shortest run."""
    possible = [t for t in steps if t >= law.shortest]
    early = [ar.number(1 if kind == "sf" else 0)] * (len(steps) - len(possible))
    later = law.probabilities(ar, kind, possible) if possible else []
    return ar.array([*early, *later])


class SideBySide(Law):
    """All that follows from the probabilities of the first signal, and of who gives it."""

    account = (
        "The charts are independent, and the run ends when any of them signals. So the chance of no"
        " signal by a point is the product of the charts' own chances, and the ARL is the sum of "
        "those products over all points. After a restart in common, the same is averaged over the "
        "time since that restart."
    )
    names: Sequence[Hashable]

    @abstractmethod
    def together(self, ar: Arithmetic, kinds: Sequence[Kind], steps: Sequence[int]) -> Array:
        """The chance that each chart's own run length is t, at most t or more than t, as listed."""

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        count = len(self.names)
        if kind == "sf":
            return list(self.together(ar, ["sf"] * count, steps))
        # Every other way for the charts to stand at t ends the run by then, or just then.
        kinds: tuple[Kind, Kind] = (kind, "sf")
        ways = [way for way in itertools.product(kinds, repeat=count) if kind in way]
        return list(np.sum([self.together(ar, way, steps) for way in ways], axis=0))

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        survival = partial(self.probabilities, ar, "sf")
        checkpoints = checkpoints_until_negligible(ar, partial(self._outlook, ar), skip, order)
        moments = summed_moments(ar, survival, skip, checkpoints, order)
        if ar is DOUBLE and moments[0] < _SMALLEST_MOMENT and self.longest() > skip:
            raise Imprecise("a moment is below the range of a float")
        return moments, ar.aim + SPARE_DIGITS

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        def discounted(terms: Terms, steps: Sequence[int]) -> Array:
            return np.array([z**t for t in steps]) * terms(steps)

        if z == 0:
            return z
        signals, survival = partial(self.probabilities, ar, "pmf"), partial(self._outlook, ar)
        return self._summed(ar, partial(discounted, signals), partial(discounted, survival))

    def causes(self, ar: Arithmetic) -> dict[tuple[Hashable, ...], Number]:
        if not self.finite(1):
            raise AccuracyError("some runs never end, and the causes of the others are not summed")
        survival, found = partial(self._outlook, ar), {}
        kinds: tuple[Kind, Kind] = ("sf", "pmf")
        for way in itertools.product(kinds, repeat=len(self.names)):
            fired = tuple(name for name, kind in zip(self.names, way, strict=True) if kind == "pmf")
            if fired:
                found[fired] = self._summed(ar, partial(self.together, ar, way), survival)
        return found

    def _outlook(self, ar: Arithmetic, steps: Sequence[int]) -> Array:
        """P(T > t), or anything of its size that is quicker to compute."""
        return self.together(ar, ["sf"] * len(self.names), steps)

    def _summed(self, ar: Arithmetic, terms: Terms, bound: Terms) -> Number:
        """The sum of terms over all t, of which those after any t add up to at most `bound`."""
        checkpoints = checkpoints_until_negligible(ar, bound, self.shortest, 1)
        while True:  # a sum that is far below its bound needs the terms further out
            (total,) = summed_moments(ar, terms, self.shortest, checkpoints, 1)
            (rest,) = bound(checkpoints[-1:])
            if total == 0 or not ar.magnitude(rest) > ar.scale(total) - ar.aim - SPARE_DIGITS:
                return total
            checkpoints.append(2 * checkpoints[-1])


class IndependentCharts(SideBySide):
    """The law of the first signal of these charts, each of which has a name."""

    method = "product of the charts' survival functions"

    def __init__(self, laws: Sequence[Law], names: Sequence[Hashable]) -> None:
        self.laws, self.names = laws, names

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        return min(law.shortest for law in self.laws)

    def longest(self) -> float:
        return min(law.longest() for law in self.laws)

    def finite(self, order: int) -> bool:
        return any(law.finite(order) for law in self.laws)

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self.finite(1):
            return 1, 0
        ever, never = ar.number(0), ar.number(1)
        for ended, endless in (law.ends(ar) for law in self.laws):
            ever, never = ever + never * ended, never * endless
        return ever, never

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        """The charts are added one at a time, so that the work grows only as their number."""
        kinds: list[Kind] = ["sf"] if kind == "sf" else ["sf", kind]
        distinct = {id(law): law for law in self.laws}
        known = {key: [chances(law, ar, x, steps) for x in kinds] for key, law in distinct.items()}
        alive, ended = ar.zeros(len(steps)) + 1, ar.zeros(len(steps))
        for law in self.laws:
            own_alive, own_ended = known[id(law)][0], known[id(law)][-1]
            if kind != "sf":
                ended = ended * (own_alive + own_ended) + alive * own_ended
            alive = alive * own_alive
        return list(alive if kind == "sf" else ended)

    def causes(self, ar: Arithmetic) -> dict[tuple[Hashable, ...], Number]:
        if len(self.laws) > _MAX_CAUSES:
            raise TooLarge(f"the causes of a signal are listed for {_MAX_CAUSES} charts at most")
        return super().causes(ar)

    def _outlook(self, ar: Arithmetic, steps: Sequence[int]) -> Array:
        return ar.array(self.probabilities(ar, "sf", steps))

    def together(self, ar: Arithmetic, kinds: Sequence[Kind], steps: Sequence[int]) -> Array:
        each = zip(self.laws, kinds, strict=True)
        return math.prod(chances(law, ar, kind, steps) for law, kind in each)  # type: ignore[return-value]
