"""The cyclical steady state of independent charts that all start afresh when any one signals.

The restarts make the charts dependent. But given the number a of points since the last restart,
they are independent again, and each is as it would be after `tau` = a points. By renewal theory, a
has the chance P(T0 > a) / E[T0], where T0 is the joint run length in control. So the run length is
a mixture over a of products.

As a grows, each chart forgets its start. Once doubling a no longer changes a chart's probabilities,
that chart is held fixed, and when all are fixed the rest of the mixture is one term.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Number
from exactrl.runlength._law import Kind, Law
from exactrl.solvers.joint._law import IndependentCharts, SideBySide, chances

# Each age takes a solution of its own, which is some hundred times dearer in longer numbers.
MAX_AGES = 1024
MAX_LONG_AGES = 128
_TRIAL_STEPS = (1, 2, 3, 5, 8, 16)  # the first few points are those that depend on the state most
_TABLES_KEPT = 16  # enough for the moments and causes of a pair to share them
_OLD_AGE = 2**20  # by which any chart that forgets within the limits has long done so


class RestartedTogether(SideBySide):
    """Each of `delayed` takes a number of points in control to one chart's delay after them."""

    method = "mixture, over the time since a restart, of products of survival functions"

    def __init__(
        self, in_control: IndependentCharts, delayed: Sequence[Callable[[int], Law]]
    ) -> None:
        if not in_control.finite(1):
            raise ValueError("start='cyclical' needs a signal to be certain before the change")
        self.names = in_control.names
        self._in_control, self._delayed = in_control, delayed
        self._laws: dict[tuple[int, int], Law] = {}
        self._mixtures: dict[Arithmetic, tuple[list[int], Array]] = {}
        self._recent: dict[tuple[Arithmetic, int, Kind, tuple[int, ...]], Array] = {}

    def finite(self, order: int) -> bool:
        ages = 0, self._oldest
        return any(all(self._law(i, age).finite(order) for age in ages) for i in self._charts)

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if not self.finite(1):
            raise AccuracyError("some runs never end, and their share is not computed")
        return 1, 0

    def together(self, ar: Arithmetic, kinds: Sequence[Kind], steps: Sequence[int]) -> Array:
        memories, weights = self._mixture(ar)
        product = weights[:, None]
        for chart, memory in enumerate(memories):
            ages = np.minimum(np.arange(len(weights)), memory)
            product = product * self._by_age(ar, chart, kinds[chart], steps)[ages]
        return product.sum(axis=0)

    def _by_age(self, ar: Arithmetic, chart: int, kind: Kind, steps: Sequence[int]) -> Array:
        """A chart's probabilities, in a row for each age that it remembers."""
        key = ar, chart, kind, tuple(steps)
        if key not in self._recent:
            if len(self._recent) == _TABLES_KEPT:
                del self._recent[next(iter(self._recent))]
            laws = (self._law(chart, age) for age in range(self._mixture(ar)[0][chart] + 1))
            self._recent[key] = np.array([chances(law, ar, kind, steps) for law in laws])
        return self._recent[key]

    def _outlook(self, ar: Arithmetic, steps: Sequence[int]) -> Array:
        """The larger of the survival functions at the least and at the greatest age."""
        survivals = []
        for ages in ([0] * len(self.names), self._mixture(ar)[0]):
            laws = [self._law(chart, age) for chart, age in enumerate(ages)]
            survivals.append(IndependentCharts(laws, self.names).probabilities(ar, "sf", steps))
        return np.array(list(map(max, *survivals)))

    @property
    def _charts(self) -> range:
        return range(len(self.names))

    @cached_property
    def _oldest(self) -> int:
        return int(min(_OLD_AGE, self._in_control.longest() - 1))

    def _law(self, chart: int, age: int) -> Law:
        if (chart, age) not in self._laws:
            self._laws[chart, age] = self._delayed[chart](age)
        return self._laws[chart, age]

    def _mixture(self, ar: Arithmetic) -> tuple[list[int], Array]:
        """Each chart's memory, and the chance of each age. The last stands for all greater ones."""
        if ar not in self._mixtures:
            memories = [self._memory(ar, chart) for chart in self._charts]
            (arl,), _ = self._in_control.moments(ar, 1, 0)
            ages = max(memories)
            younger = chances(self._in_control, ar, "sf", range(ages))
            (older,), _ = self._in_control.moments(ar, 1, ages)
            self._mixtures[ar] = memories, ar.array([*younger, older]) / arl
        return self._mixtures[ar]

    def _memory(self, ar: Arithmetic, chart: int) -> int:
        """The age from which a chart is as it will be in its old age."""

        def trial(age: int) -> Array:
            return chances(self._law(chart, age), ar, "sf", _TRIAL_STEPS)

        limit = MAX_AGES if ar is DOUBLE else MAX_LONG_AGES
        settled, age = trial(self._oldest), 0
        while age <= limit:
            if age >= self._oldest:
                return self._oldest
            if ar.magnitude(trial(age) - settled).max() < -ar.aim:
                return age
            age = math.ceil(1.2 * age) + 1
        raise AccuracyError(
            f"the cyclical steady state is computed for charts that forget their start within "
            f"{limit:,} points: use start='conditional'{'' if ar is DOUBLE else ', or no digits'}"
        )
