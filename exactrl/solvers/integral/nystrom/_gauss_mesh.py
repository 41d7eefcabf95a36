"""The transitions of a recursion with normal increments, on the nodes of one Gauss-Legendre rule.

With nodes y_j and weights w_j on the interval, the step from a state x has

    K(x, j) = w_j phi((y_j - c) / sd) / sd,   where c = carry(x) + the increment's mean.

The integrand is analytic, so the error falls geometrically with the number of nodes. The chances of
leaving the interval are normal tails, computed directly. Each row is then rescaled, with those
chances, to add up to 1. Otherwise the rule's error would act as a false chance of a signal, and so
be multiplied by the ARL.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._special import bounded_exp, pi
from exactrl.numerics._types import Array, Number
from exactrl.solvers.integral.nystrom._increment import Increment


def nodes_needed(width: Number, digits: Number) -> Any:
    """About how many nodes resolve a normal density on an interval of so many deviations.

    On nodes a distance s apart, the error of its integral is like exp(-2 pi^2 / s^2), so the nodes
    to a deviation grow as the root of the digits. The coefficients are empirical, and only choose
    the first size to try. The arguments may be arrays.
    """
    return 0.5 * (digits + 1) ** 0.5 * width + 0.45 * digits + 1


def nodes_for(width: float, digits: float) -> int:
    """`nodes_needed`, as a whole number."""
    return math.ceil(nodes_needed(width, digits))


class MeshStep(NamedTuple):
    """One step from some states, each of which has a row or an entry in these arrays."""

    inside: Array
    """The weights of going to each node."""
    below: Array
    """The chance of falling below the interval."""
    above: Array
    """The chance of rising above it."""


class GaussMesh:
    """The nodes of a Gauss-Legendre rule on an interval.

    If the whole problem is symmetric about 0, so is the ARL. A `folded` mesh then keeps only the
    positive nodes, each of which stands for its mirror image too.
    """

    def __init__(
        self, ar: Arithmetic, low: Number, high: Number, size: int, folded: bool = False
    ) -> None:
        self._ar, self.low, self.high, self._folded = ar, low, high, folded
        nodes, weights = legendre_rule(ar, size + size % 2)  # even, so that the nodes pair off
        first = len(nodes) // 2 if folded else 0
        self.nodes: Array = ar.centre(low + (high - low) * nodes[first:])
        self._weights: Array = (high - low) * weights[first:]

    def step(self, carried: Array, increment: Increment) -> MeshStep:
        """The step from states with these values of carry(x)."""
        centres = carried + increment.mean
        if self._ar is DOUBLE:
            return self._step_in_floats(centres, increment.sd)
        return self._step_in_balls(centres, self._ar.number(increment.sd))

    def _step_in_floats(self, centres: Array, sd: float) -> MeshStep:
        scale = 1 / (sd * math.sqrt(2))  # on this scale the density is exp(-z^2) / sqrt(pi)
        nodes, means = self.nodes * scale, centres[:, None] * scale
        inside = bounded_exp(-((nodes - means) ** 2))
        if self._folded:
            inside += bounded_exp(-((nodes + means) ** 2))
        inside *= self._weights * (scale / math.sqrt(math.pi))
        below = ndtr((self.low - centres) / sd)
        above = ndtr((centres - self.high) / sd)
        rescaling = 1 / (inside.sum(axis=1) + below + above)
        return MeshStep(inside * rescaling[:, None], below * rescaling, above * rescaling)

    def _step_in_balls(self, centres: Array, sd: Number) -> MeshStep:
        """The same with half as many exponentials, which in balls are most of the cost.

        With y and c measured from the middle, exp(-(y - c)^2) = exp(-y^2) exp(2 y c) exp(-c^2).
        Only the second factor is needed for each entry, and its reciprocal serves the node -y.
        """
        ar = self._ar
        middle = ar.number(self.low + self.high) / 2
        scale = 1 / (sd * ar.number(2).sqrt())
        upper_half = slice(0 if self._folded else len(self.nodes) // 2, None)
        nodes = ar.centre((self.nodes[upper_half] - middle) * scale)
        means = ar.centre((centres - middle) * scale)

        of_node = self._weights[upper_half] * np.exp(-nodes * nodes) * (scale / sqrt(pi(ar)))
        of_both = np.exp(np.outer(2 * means, nodes))
        of_state = np.exp(-means * means)
        upper, lower = of_node * of_both, of_node / of_both
        inside = upper + lower if self._folded else np.concatenate([lower[:, ::-1], upper], axis=1)

        half_width = ((self.high - middle) * scale).mid()
        below = np.array([z.mid().erfc() / 2 for z in half_width + means])
        above = np.array([z.mid().erfc() / 2 for z in half_width - means])
        rescaling = 1 / (inside.sum(axis=1) * of_state + below + above)
        inside = inside * (of_state * rescaling)[:, None]
        return MeshStep(inside, below * rescaling, above * rescaling)
