"""One point of a chart with trend or alternation rules, on Legendre series.

Let u in (0, 1) be the last point's position within its zone, on the probability scale, and let
f(u) be its density jointly with a node of the graph. The next point falls in zone z with chance
p_z, and its position v there is uniform whatever the points' law is. So f contributes to the
density of the next node

    p_z F(1)            if z is another zone,
    p_z F(v)            for a rise within the same zone,
    p_z (F(1) - F(v))   for a fall within the same zone,

where F is the integral of f from 0. After t points f is a polynomial of degree below t. Each
integration divides by about the degree, so its Legendre coefficients fall off factorially, and a
few of them give many digits. With t coefficients the first t points are exact.
"""

from collections.abc import Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Number
from exactrl.solvers.order._graph import StateGraph


class LegendreStep:
    """One point, whose zones have these `chances`.

    A density has a row for each transient node, which holds `degree` coefficients of the Legendre
    polynomials on (0, 1). The first coefficient is the node's mass.
    """

    def __init__(
        self, ar: Arithmetic, graph: StateGraph, chances: Sequence[Number], degree: int
    ) -> None:
        self.ar, self.graph, self.degree, self.chances = ar, graph, degree, chances
        self.signals = graph.signals
        # The integrals are multiplied by this factor and the chances are divided by it. It makes
        # each degree round differently, so that comparing two degrees shows the errors of rounding
        # as well as those of truncation.
        self._factor = ar.number(2 * degree + 1)
        self._node_chances = (np.array(chances, dtype=ar.dtype) / self._factor)[graph.zones, None]
        self._integral_weights = self._factor / ar.array([4 * k + 2 for k in range(degree)])
        # In floats, one product with a small matrix is quicker than the recurrence.
        self._integral_matrix = self._integral(np.eye(degree)) if ar is DOUBLE else None

    def __call__(self, density: Array) -> tuple[Array, Array]:
        """The density after one more point, and the mass that goes to each signal."""
        graph = self.graph
        if self._integral_matrix is None:
            integral = self._integral(density)
        else:
            integral = density @ self._integral_matrix
        after = self.ar.zeros((len(graph.zones), self.degree))
        graph.rises.add(integral, after)  # F(v)
        graph.falls.add(-integral, after)  # -F(v)
        graph.all_moves.add(density[:, 0] * self._factor, after[:, 0])  # F(1)
        after *= self._node_chances
        return after[: graph.size], after[graph.size :, 0]

    def _integral(self, density: Array) -> Array:
        """The coefficients of each row's integral from 0, without the one of highest degree.

        The integral of P_k is (P_(k+1) - P_(k-1)) / (4k + 2), and that of P_0 is (P_1 + P_0) / 2.
        """
        weighted = density * self._integral_weights
        integral = np.concatenate([weighted[:, :1], weighted[:, :-1]], axis=1)
        integral[:, :-1] -= weighted[:, 1:]
        return integral
