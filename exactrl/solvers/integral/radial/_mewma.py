"""The run length of the MEWMA of Lowry, Woodall, Champ and Rigdon (1992), for normal vectors.

With the observations X standardised, the chart's vector over lam is w' = (1 - lam) w + X, and the
chart signals when w leaves a ball. If f is the density of X, the ARL from w satisfies

    ARL(w) = 1 + integral over the ball of f(v - (1 - lam) w) ARL(v) dv.

Symmetry reduces that to one dimension or two, where it is solved by Nystrom's method on the nodes
of _meshes.py. `RefinedLaw` adds nodes until the result stays the same.
"""

from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Array, Constant, Number
from exactrl.rules._patterns import Pattern
from exactrl.rules._rules import INSIDE, UPPER
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import long_run
from exactrl.runlength._trials import Trials
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import renewal_system
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral.nystrom._gauss_mesh import nodes_for
from exactrl.solvers.integral.radial._chi import chi_density, chi_tails
from exactrl.solvers.integral.radial._meshes import (
    SIZE_PER_CHORD,
    HalfDiscMesh,
    RadiusMesh,
    nodes_on_chords,
)
from exactrl.statistics._law import Gaussian

# The most nodes on a half disc, in floats and in balls.
MAX_DISC = 5000
MAX_LONG_DISC = 1200
_MAX_WIDTH = 1e4  # in deviations; any wider radius is refused just the same
_QUICK_NODES = 100  # which allows lam from about 0.01 for a few variables


@dataclass
class MEWMALaw(RefinedLaw):
    """The chart of p variables that signals when lam (2 - lam) |w|^2 > L.

    `points` is the law of the component of X along the shift.
    """

    lam: Constant
    L: Constant
    p: int
    points: Gaussian
    start: str = "zero"

    def __post_init__(self) -> None:
        self.method = f"integral equation on a {'half disc' if self.points.shift else 'radius'}"

    def run_length(self, precision: Precision) -> RunLength:
        """With lam = 1 this is Hotelling's chart, whose run length is geometric."""
        if precision.exact:
            raise AccuracyError("the run length of this chart has no formula here: use digits")
        if self.lam < 1:
            return RunLength(self, precision)
        trials = Trials(Pattern([UPPER.name]), (INSIDE, UPPER), self._chances, names=["upper"])
        return trials.run_length(precision)

    def is_quick(self) -> bool:
        """The half disc has thousands of nodes. On a radius, each entry is a Bessel function."""
        return not self.points.shift and self._first_size(DOUBLE)[0] <= _QUICK_NODES

    def _chances(self, ar: Arithmetic) -> list[list[Number]]:
        """The chances that one point of Hotelling's chart is within its limit, and beyond it."""
        mean, sd = self.points.moments(ar)
        tails = chi_tails(ar, self.p, np.array([(mean / sd) ** 2]), ar.decimal(self.L) / sd**2)
        return [[tail[0] for tail in tails]]

    def _radius(self, ar: Arithmetic) -> Number:
        lam = ar.decimal(self.lam)
        return sqrt(ar.decimal(self.L) / (lam * (2 - lam)))

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        """The nodes of a normal EWMA on an interval as long as the radius, adjusted by trial."""
        # A steady state is reached in control, where the deviation is 1.
        sd = self.points.scale if self.start == "zero" else min(self.points.scale, 1)
        with DOUBLE.active():
            width = min(self._radius(DOUBLE) / DOUBLE.number(sd), _MAX_WIDTH)
        cause = f"the limit is at least {width:.4g} steps of the statistic from the centre"
        if not self.points.shift:
            return nodes_for(1.2 * width, ar.aim), cause  # a chi density is narrower than a normal
        size = SIZE_PER_CHORD * (nodes_for(width, ar.aim) - int(ar.aim / 4))
        self._require_room(ar, self._next_size(ar, size, first=True))
        return size, cause

    def _require_room(self, ar: Arithmetic, size: int) -> None:
        most = MAX_DISC if ar is DOUBLE else MAX_LONG_DISC
        if sum(nodes_on_chords(size, self.p, ar.aim)) > most:
            raise AccuracyError(
                f"{ar.promise:.0f} digits after a shift would take more than the limit of {most:,} "
                "nodes: take a larger lam or scale, or fewer digits, or use simulate"
            )

    def _chain(self, ar: Arithmetic, size: int) -> DiscretisedChain:
        """The first step, from the origin or from a steady state, and the chain on the nodes."""
        lam = ar.decimal(self.lam)
        mean, sd = self.points.moments(ar)
        if self.points.shift:
            self._require_room(ar, size)
            mesh: RadiusMesh = HalfDiscMesh(ar, self.p, self._radius(ar), size)
        else:
            mesh = RadiusMesh(ar, self.p, self._radius(ar), size)
        matrix, exits = mesh.step(1 - lam, mean, sd)
        if self.start == "zero":
            first = EarlyStep(exits[0], matrix[0])
        else:  # for a half disc, two nodes on the radius for each chord are plenty
            masses = self._steady_state(mesh, 1 - lam, size // 2 if self.points.shift else size)
            first = EarlyStep(masses @ exits, masses @ matrix)
        # The hub is near where a chart without limits would most often be.
        usual_x = mean / lam
        usual_y = sd * sqrt((mesh.y_dimensions - 0.5) / (lam * (2 - lam)))
        distances = (mesh.x[1:] - usual_x) ** 2 + (mesh.y[1:] - usual_y) ** 2
        hub = int(distances.astype(float).argmin())
        return DiscretisedChain(ar, [first], renewal_system(ar, matrix[1:], exits[1:], hub))

    def _steady_state(self, mesh: RadiusMesh, rho: Number, size: int) -> Array:
        """The masses on a mesh after a long time in control.

        Only the length matters then, so its law is found on a radius of so many nodes. One more
        step gives its density at the lengths of the mesh's own nodes.
        """
        ar = mesh.ar
        radius = RadiusMesh(ar, self.p, mesh.radius, size)
        matrix, exits = radius.step(rho, ar.number(0), ar.number(1))
        to_origin = exits if self.start == "cyclical" else 0 * exits
        with_origin = np.column_stack([to_origin, matrix])
        on_radius = long_run(ar, with_origin, with_origin[0])
        lengths = np.sqrt(mesh.x**2 + mesh.y**2)[1:]
        density = on_radius @ chi_density(ar, self.p, (rho * radius.y) ** 2, lengths)
        masses = density * mesh.isotropic_weights(lengths)
        return np.append(on_radius[0], masses * (on_radius[1:].sum() / masses.sum()))
