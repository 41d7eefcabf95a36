"""How fast the ARL of an update rule with no real state grows, as its limits widen or shrink.

Each zone costs what its likeliest point does, and the rule's own chain is solved in the (min, +)
arithmetic of `Magnitude`. Nothing is approximated.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._min_plus import Magnitude
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Chain
from exactrl.solvers._point_costs import PointCosts
from exactrl.solvers._scheme import Bounds
from exactrl.solvers.finite._rule_on_zones import ZoneMachine
from exactrl.statistics._law import PointLaw


class ZoneGrowth:
    """The growth of the ARL, for a machine whose points have the law `in_control`."""

    def __init__(self, machine: ZoneMachine, in_control: PointLaw, costs: PointCosts) -> None:
        self._machine, self._costs = machine, costs
        self._possible = machine.possible(in_control)

    def rate(self, rests: Floats) -> Floats:
        """The limit of sd^2 log(ARL), for points within a small deviation sd of each rest."""
        return self.rate_bounds(rests).low

    def rate_bounds(self, rests: Floats) -> Bounds:
        """That rate from the start, and from the state for which it is largest."""

        def cost(size: int | None, low: float, high: float) -> Floats:
            likeliest = np.clip(self._costs.rests(size, rests), low, high)
            return self._costs.of_points(size, rests, likeliest)

        return self._exponents(cost, len(rests))

    @cached_property
    def bounded_points(self) -> Bounds:
        """How many points of a signal must be in bounded zones, likewise."""

        def cost(size: int | None, low: float, high: float) -> Floats:
            is_unbounded = high == math.inf or (low == -math.inf and self._costs.has_location)
            return np.array([0.0 if is_unbounded else self._costs.of_bounded_point(size)])

        return self._exponents(cost, 1)

    def _exponents(self, cost: Callable[[int | None, float, float], Floats], cases: int) -> Bounds:
        machine = self._machine
        zones = zip(machine.zones(), self._possible, strict=True)
        # A magnitude has only those operators of a number that the elimination uses.
        chances: list[Any] = [Magnitude(cost(*zone)) if can else None for zone, can in zones]
        chain = Chain.driven(machine.automaton(self._possible, False)[0], chances)
        chain = chain.only(chain.reachable())
        ones: list[Any] = [Magnitude(np.zeros(cases))] * len(chain.rows)
        with np.errstate(invalid="ignore"):  # a state that is never left gives inf - inf
            arls = chain.factors.solve(ones)
        exponents = np.maximum([-arl.cost for arl in arls], 0)
        return Bounds(exponents[0], exponents.max(axis=0))
