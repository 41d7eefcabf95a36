"""A change of variable that removes a branch point of half-integer order.

The density of a chi-square variable with odd degrees of freedom is a half-integer power of the
distance from its end, times an analytic function. So is the singular part of the ARL, beside the
breakpoints that this end makes. Polynomials converge slowly to such a function. But in the square
root of that distance it is analytic, so one panel in that variable does the work of a dozen that
shrink towards the branch point.
"""

from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import maximum, sqrt
from exactrl.numerics._types import Array, Ints


class RootVariables(NamedTuple):
    """A variable u for each of some intervals, which go along the last axis of every array.

    On an interval with a branch point, u = side * sqrt(|x - origin|). On any other, u = x.
    """

    origins: Array
    """The branch points."""
    sides: Ints
    """-1 for an interval below its branch point, 1 for one above, and 0 if it has none."""

    def variable(self, ar: Arithmetic, x: Array) -> Array:
        """The u at each x. It rises with x."""
        u, rooted = x.copy(), self.sides != 0
        sides = ar.array(self.sides[rooted])
        distance = ar.centre(sides * (x[..., rooted] - self.origins[rooted]))
        u[..., rooted] = ar.centre(sides * sqrt(maximum(distance, ar.number(0))))
        return u

    def place(self, ar: Arithmetic, u: Array, weights: Array) -> tuple[Array, Array]:
        """The x at each u, and weights in proportion to dx, from weights in proportion to du."""
        if not self.sides.any():
            return u, weights
        rooted = self.sides != 0
        x, weights = u.copy(), np.broadcast_to(weights, u.shape).copy()
        slopes = ar.array(self.sides[rooted]) * u[..., rooted]
        x[..., rooted] = self.origins[rooted] + slopes * u[..., rooted]
        weights[..., rooted] *= slopes
        return x, weights

    def of(self, intervals: Ints) -> "RootVariables":
        """The variables of the intervals with these numbers."""
        return RootVariables(self.origins[intervals], self.sides[intervals])
