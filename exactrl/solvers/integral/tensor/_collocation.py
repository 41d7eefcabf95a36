"""The integral equation in two real states as a matrix.

Entry (i, j) is the integral, over the next point from node i, of the product of node j's two
Lagrange polynomials at the next state. For one row that is a product of two small matrices: each
axis's polynomials at the points of the quadrature rule.
"""

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats
from exactrl.runlength._costs import Cost
from exactrl.schemes._expression import POINT, Evaluation
from exactrl.solvers._point_axis import PointAxis, States, select
from exactrl.solvers.integral.general._regions import Intervals, cut_at_edges, intervals_by_move
from exactrl.solvers.integral.tensor._extent import Stage, as_states
from exactrl.solvers.integral.tensor._faces import Landing
from exactrl.solvers.integral.tensor._mesh import FaceMesh

_LEAST_CHANCE = 1e-19  # of a piece that is integrated; an ARL above 1e7 may then not converge
_BLOCK = 400_000  # values of polynomials that are held at once, so that they stay in the cache


class TensorStep:
    """One point's transitions among the nodes of all faces. `order` is that of the Gauss rule."""

    def __init__(self, stage: Stage, meshes: dict[int, FaceMesh], order: int) -> None:
        """Integrate each move of each face over the points that cause it."""
        self._meshes, self._order = meshes, order
        size = sum(mesh.size for mesh in meshes.values())
        self.matrix, self.exits = np.zeros((size, size)), np.zeros(size)
        self.costs: dict[Cost, Floats] = {"interval": np.zeros(size), "size": np.zeros(size)}
        for number, mesh in meshes.items():
            face, states, rows = stage.equation.faces[number], as_states(mesh.nodes()), mesh.columns
            for sample_size in face.sizes:
                axis = stage.axes[sample_size]
                for index, intervals in intervals_by_move(face, states, axis, sample_size).items():
                    move, at_states = face.moves[index], Evaluation(select(states, intervals.rows))
                    self.costs["interval"][rows][intervals.rows] = at_states(move.interval)
                    self.costs["size"][rows][intervals.rows] = sample_size or stage.equation.n
                    landings = move.landings
                    # A face that no trial run reached is too rare to matter, wherever it leads.
                    if not landings or any(landing.face not in meshes for landing in landings):
                        chances = axis.chances(intervals.low, intervals.high)
                        np.add.at(self.exits[rows], intervals.rows, chances)
                        continue
                    for landing in landings:
                        self._add(self.matrix[rows], landing, states, intervals, axis)

    def advance(self, masses: Floats) -> tuple[Floats, float]:
        """The masses after the point, and the chance of a signal at it."""
        return masses @ self.matrix, float(masses @ self.exits)

    def start(self, stage: Stage) -> Floats:
        """The masses at the start, at which a process's state is in its stationary law."""
        masses, knots = np.zeros((1, len(self.exits))), np.unique(stage.axis.knots)
        whole = Intervals(np.zeros(len(knots) - 1, int), knots[:-1], knots[1:])
        for landing in stage.equation.start:
            self._add(masses, landing, as_states(np.zeros((1, 0))), whole, stage.axis)
        return masses[0]

    def _add(
        self, matrix: Floats, landing: Landing, states: States, pieces: Intervals, axis: PointAxis
    ) -> None:
        """Add to some rows the integrals over the intervals of x on which they land on a face."""
        target = self._meshes[landing.face]
        pieces = pieces.only(axis.chances(pieces.low, pieces.high) > _LEAST_CHANCE)
        values = [coordinate.of(landing.values) for coordinate in target.coordinates]
        for value, own_axis in zip(values, target.axes, strict=True):
            if len(own_axis.edges) > 2 and POINT in value.variables:
                pieces = cut_at_edges(value, states, pieces, DOUBLE, own_axis.edges[1:-1])[0]
        chances = landing.weight * axis.chances(pieces.low, pieces.high)
        if not values:
            np.add.at(matrix[:, target.columns.start], pieces.rows, chances)
            return
        nodes, weights = legendre_rule(DOUBLE, self._order)
        x = pieces.low[:, None] + (pieces.high - pieces.low)[:, None] * nodes
        masses = np.nan_to_num(axis.law.density(DOUBLE, x), posinf=0) * weights + 1e-300
        masses *= (chances / masses.sum(axis=1))[:, None]
        at_nodes = Evaluation({**select(states, pieces.rows[:, None]), POINT: x})
        places = [np.broadcast_to(at_nodes(value), x.shape) for value in values]

        # Rows with equally many pieces share one array.
        rows, firsts, counts = np.unique(pieces.rows, return_index=True, return_counts=True)
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            entries = len(alike) * count * self._order * sum(map(len, target.axes))
            for block in np.array_split(alike, min(1 + entries // _BLOCK, len(alike))):
                own = (firsts[block, None] + np.arange(count)).ravel()
                shape = len(block), count * self._order, -1
                products = masses[own].reshape(shape)
                if len(values) == 2:
                    products = target.axes[0].lagrange(places[0][own]).reshape(shape) * products
                last = target.axes[-1].lagrange(places[-1][own]).reshape(shape)
                sums = products.transpose(0, 2, 1) @ last
                matrix[rows[block], target.columns] += sums.reshape(len(block), -1)
