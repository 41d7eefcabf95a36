"""The zero-state ARL of a normal EWMA whose limits follow its exact standard deviation.

At point t the limits are sqrt(1 - e) times their final values, where e = (1 - lam)^(2t). Following
them point by point until e is negligible takes about 14 / lam points. Here only the first 0.7 / lam
are followed. With nodes that move with the limits, the ARLs V from the nodes satisfy

    V(e) = 1 + K(e) V((1 - lam)^2 e),

where K(e) is the step from the nodes at one point to those at the next. V is analytic but for a
branch point at e = 1, so for small e a polynomial of low degree holds it. Requiring the equation at
Chebyshev points in e gives one linear system for all the later points.

The ARL is computed at two sizes, in both the nodes and the degree. If they disagree, the result is
None and the general solver takes over.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Floats
from exactrl.solvers.fast._hook import fast_path
from exactrl.solvers.fast._normal_arl import agreed
from exactrl.solvers.integral.nystrom._discretisation import Discretisation
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh, nodes_for

_LATE = 0.25  # the e from which on a polynomial serves; each of its terms then gains 1.1 digits
_TERMS = 10
_MAX_UNKNOWNS = 2500  # of the one linear system, whose time grows as their cube
_NEGLIGIBLE = 1e-30  # a chance of lasting so long that the rest of the run adds nothing


@fast_path
def varying_limits_arl(problem: Discretisation) -> tuple[float, float] | None:
    """The ARL and its absolute error, for an EWMA whose increments all have one normal law."""
    space = problem.spaces[0]
    width = float(space.high - space.low) / problem.unit
    size = nodes_for(min(width, _MAX_UNKNOWNS), DOUBLE.aim)
    finer = size + 4 + size // 16
    nodes = finer / 2 if problem.folded else finer
    if nodes * (_TERMS + 1) > _MAX_UNKNOWNS:
        return None
    try:
        coarse = _MovingMesh(problem, size).arl(_TERMS)
        fine = _MovingMesh(problem, finer).arl(_TERMS + 1)
    except Imprecise:
        return None
    return agreed(coarse, fine, by_cycles=False)


class _MovingMesh:
    """So many nodes, which move with the limits as e falls from 1 to 0."""

    def __init__(self, problem: Discretisation, size: int) -> None:
        self._space, self._increment = problem.spaces[0], problem.final[0]
        self._carried_start = float(problem.carried_starts[0])
        self._size, self._folded = size, problem.folded
        self._decay = float(self._space.rho) ** 2  # of e, at each point

    def arl(self, terms: int) -> float:
        """Add up P(T > t) for the early points, and then the ARL that is left."""
        total, e = 0.0, 1.0
        masses, carried = np.ones(1), np.array([self._carried_start])
        while e > _LATE:
            total += masses.sum()
            e *= self._decay
            mesh = self._mesh(e)
            masses = masses @ self._step(carried, mesh)
            carried = self._carried(mesh)
            # After a head start, the few runs that outlast the early limits may be very long.
            if masses.sum() < _NEGLIGIBLE and not self._carried_start:
                return float(total)
        return float(total + masses @ self._late_arls(e, terms))

    def _late_arls(self, first: float, terms: int) -> Floats:
        """V at e = first, by collocation on the interval from 0 to there."""
        shares = (chebpts1(terms) + 1) / 2
        to_series = np.linalg.inv(chebvander(2 * shares - 1, terms - 1))

        def interpolation(wanted: Floats) -> Floats:
            """From a polynomial's values at the `shares` of the interval to those at others."""
            return chebvander(2 * wanted - 1, terms - 1) @ to_series

        steps = [
            self._step(self._carried(self._mesh(e)), self._mesh(self._decay * e))
            for e in first * shares
        ]
        # Block (i, j) is -K(e_i) times the weight of V(e_j) in V at the point after e_i.
        onward = interpolation(self._decay * shares)
        matrix = np.vstack([np.kron(-row, step) for row, step in zip(onward, steps, strict=True)])
        matrix[np.diag_indices_from(matrix)] += 1
        arls = DOUBLE.solve(matrix, np.ones(len(matrix))).reshape(terms, -1)
        return interpolation(np.ones(1))[0] @ arls

    def _mesh(self, e: float) -> GaussMesh:
        """A limit varies with e, and a barrier does not."""
        space, narrowing = self._space, math.sqrt(1 - e)
        low = space.low if space.reflecting else space.low * narrowing
        return GaussMesh(DOUBLE, low, space.high * narrowing, self._size, self._folded)

    def _carried(self, mesh: GaussMesh) -> Floats:
        """Where each state is carried. The states are the barrier, if any, and the nodes."""
        states = np.append(float(mesh.low), mesh.nodes) if self._space.reflecting else mesh.nodes
        return self._space.carry(states)

    def _step(self, carried: Floats, mesh: GaussMesh) -> Floats:
        step = mesh.step(carried, self._increment)
        return np.column_stack([step.below, step.inside]) if self._space.reflecting else step.inside
