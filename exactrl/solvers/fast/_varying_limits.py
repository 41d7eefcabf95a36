"""The zero-state ARL of a normal EWMA whose limits follow its exact standard deviation.

At point t the limits are sqrt(1 - e) times their final values, where e = (1 - lam)^(2t). Following
them point by point until e is negligible takes about 14 / lam points. Here only the first 0.7 / lam
are followed. With nodes that move with the limits, the ARLs V from the nodes satisfy

    V(e) = 1 + K(e) V((1 - lam)^2 e),

where K(e) is the step from the nodes at one point to those at the next. V is analytic but for a
branch point at e = 1, so for small e a polynomial of low degree holds it. Requiring the equation at
Chebyshev points in e gives one linear system for all the later points.

The ARL is computed at two sizes, in both the nodes and the degree. If they disagree, the result is
None and the general method takes over.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Floats
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh, nodes_for
from exactrl.solvers.integral.nystrom._state_space import StateSpace

_LATE = 0.25  # the e from which on a polynomial serves; each of its terms then gains 1.1 digits
_TERMS = 10
_MAX_UNKNOWNS = 2500
_NEGLIGIBLE = 1e-30  # a chance of lasting so long that the rest of the run adds nothing
_AGREE = 2e-11
_ROUNDING = 4e-16  # the relative error that solving adds, for each point of the ARL


@dataclass
class VaryingLimits:
    """x' = rho x + Y, for Y normal. `space` has the final limits, and `origin` is rho times x_0.

    If `folded`, everything is symmetric about 0, and nodes stand for their mirror images too.
    """

    space: StateSpace
    origin: float
    mean: float
    sd: float
    folded: bool

    def arl(self) -> tuple[float, float] | None:
        """The ARL and its absolute error, if they can be had in this way."""
        width = float(self.space.high - self.space.low) / self.sd
        size = nodes_for(min(width, _MAX_UNKNOWNS), DOUBLE.aim)
        finer = size + 4 + size // 16
        if finer * (_TERMS + 1) > _MAX_UNKNOWNS * (1 + self.folded):
            return None
        try:
            with DOUBLE.active():
                coarse, fine = self._arl(size, _TERMS), self._arl(finer, _TERMS + 1)
        except Imprecise:
            return None
        error = abs(coarse - fine) + (1e-13 + _ROUNDING * abs(fine)) * fine
        return (fine, error) if fine > 0 and error < _AGREE * fine else None

    def _arl(self, size: int, terms: int) -> float:
        """Add up P(T > t) for the early points, and then the ARL that is left."""
        decay = float(self.space.rho) ** 2
        total, e = 0.0, 1.0
        masses, centres = np.ones(1), np.array([self.origin])
        while e > _LATE:
            total += masses.sum()
            e *= decay
            mesh = self._mesh(e, size)
            masses, centres = masses @ self._step(centres, mesh), self._centres(mesh)
            if masses.sum() < _NEGLIGIBLE and not self.origin:
                return float(total)
        return float(total + masses @ self._late_arls(e, size, terms))

    def _late_arls(self, first: float, size: int, terms: int) -> Floats:
        """V at e = first, by collocation on the interval from 0 to there."""
        decay = float(self.space.rho) ** 2
        shares = (chebpts1(terms) + 1) / 2
        to_series = np.linalg.inv(chebvander(2 * shares - 1, terms - 1))

        def interpolation(wanted: Floats) -> Floats:
            """From a polynomial's values at the `shares` of the interval to those at others."""
            return chebvander(2 * wanted - 1, terms - 1) @ to_series

        steps = [
            self._step(self._centres(self._mesh(e, size)), self._mesh(decay * e, size))
            for e in first * shares
        ]
        onward = interpolation(decay * shares)
        matrix = np.vstack([np.kron(-row, step) for row, step in zip(onward, steps, strict=True)])
        matrix[np.diag_indices_from(matrix)] += 1
        arls = DOUBLE.solve(matrix, np.ones(len(matrix))).reshape(terms, -1)
        return interpolation(np.ones(1))[0] @ arls

    def _mesh(self, e: float, size: int) -> GaussMesh:
        """A limit varies with e, and a barrier does not."""
        space, share = self.space, math.sqrt(1 - e)
        low = space.low if space.held else space.low * share
        return GaussMesh(DOUBLE, low, space.high * share, size, self.folded)

    def _centres(self, mesh: GaussMesh) -> Floats:
        """Where each state is carried. The states are the barrier, if any, and the nodes."""
        return self.space.rho * (np.append(mesh.low, mesh.nodes) if self.space.held else mesh.nodes)

    def _step(self, centres: Floats, mesh: GaussMesh) -> Floats:
        step = mesh.step(centres + self.mean, self.sd)
        return np.column_stack([step.below, step.inside]) if self.space.held else step.inside
