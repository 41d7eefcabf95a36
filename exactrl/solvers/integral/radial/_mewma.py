"""The recursion w' = (1 - lam) w + X, for a normal vector X, until w leaves a ball: the MEWMA.

Without a shift only the length of w matters (Rigdon 1995a). With one, the state is its component x
along the shift and the length y of the rest, on a half disc (Rigdon 1995b), and the two move
independently. Nodes lie on chords of equal y, as many as each one's length needs, so the costly
density of y is needed only for pairs of chords. With y = sin(a), the integral along a chord is
analytic in a. For even p it is periodic too, and the chords are equally spaced in a; for odd p it
is even in cos(a), where they take the upper half of a Gauss-Legendre rule.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._precision import Precision
from exactrl.numerics._special import bounded_exp, pi
from exactrl.numerics._types import Constant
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
from exactrl.statistics._law import Gaussian

MAX_DISC = 5000
MAX_LONG_DISC = 1200
_FINE = 4  # a size counts quarters of a chord, so that each refinement is modest


class _Radius:
    """The origin, and then nodes on a radius. Here x is 0, and y is the whole length."""

    def __init__(self, ar: Arithmetic, p: int, radius: Number, size: int) -> None:
        self.ar, self.p, self.radius = ar, p, radius
        nodes, weights = legendre_rule(ar, size)
        self.y, self.weights = ar.centre(np.append(0, radius * nodes)), weights
        self.x, self.across = 0 * self.y, p

    def step(self, rho: Number, mean: Number, sd: Number) -> tuple[Number, Number]:
        """From each point, the chances of going to each node, and that of a signal."""
        x, y = (rho * self.x + mean) / sd, rho * self.y / sd
        stays, exits = chi_tails(self.ar, self.p, x * x + y * y, (self.radius / sd) ** 2)
        matrix = self._kernel(x, y, sd)
        totals = matrix.sum(axis=1)
        matrix *= (stays / np.where(self.ar.centre(totals) > 0, totals, 1))[:, None]
        return matrix, exits

    def _kernel(self, x: Number, y: Number, sd: Number) -> Number:
        """The chances from these means, up to a constant."""
        return chi_density(self.ar, self.p, y * y, self.y[1:] / sd) * self.weights

    def shares(self, lengths: Number) -> Number:
        """What turns a density of the length into masses, if all directions are alike."""
        return self.weights


class _HalfDisc(_Radius):
    """The origin, and then nodes on chords."""

    def __init__(self, ar: Arithmetic, p: int, radius: Number, size: int) -> None:
        self.ar, self.p, self.radius, self.across = ar, p, radius, p - 1
        counts = _chords(size, p, ar.aim)
        chords = len(counts)
        if p % 2:
            nodes, widths = (part[chords:] for part in legendre_rule(ar, 2 * chords))
            halves = 2 * nodes - 1
            heights = np.sqrt(4 * nodes * (1 - nodes))
            widths = widths * halves / heights
        else:
            angles = ar.array(2 * np.arange(chords) + 1) * pi(ar) / (4 * chords)
            halves, heights = np.sin(angles), np.cos(angles)
            widths = halves
        rules = [legendre_rule(ar, count) for count in counts]
        nodes, weights = map(np.concatenate, zip(*rules, strict=True))
        self._chord = chord = np.repeat(np.arange(chords), counts)
        self._firsts = np.cumsum([1, *counts[:-1]])
        self.x = ar.centre(np.append(0, radius * halves[chord] * (2 * nodes - 1)))
        self.y = ar.centre(np.append(0, radius * heights[chord]))
        self.weights = weights * (widths * halves)[chord]

    def _kernel(self, x: Number, y: Number, sd: Number) -> Number:
        ar, firsts, chord = self.ar, self._firsts, self._chord
        across = chi_density(ar, self.p - 1, y[[0, *firsts]] ** 2, self.y[firsts] / sd)
        root = np.sqrt(ar.number(2))
        matrix = self.x[1:] / (sd * root) - x[:, None] / root
        matrix *= -matrix
        matrix = bounded_exp(matrix)
        for rows, row in zip(np.split(matrix, firsts), across, strict=True):
            rows *= row[chord] * self.weights
        return matrix

    def shares(self, lengths: Number) -> Number:
        return self.weights * (self.y[1:] / lengths) ** (self.p - 2) / lengths


def _chords(size: int, p: int, digits: float) -> list[int]:
    """The number of nodes on each chord, from the shortest to the longest. All grow with size."""
    chords = math.ceil(size / _FINE * (1 + min(p - 2, 8) / 60))
    least, most = 0.2 * digits + size / 32, 1.9 * size / _FINE
    angles = (np.arange(chords) + 0.5) * math.pi / (2 * chords)
    return np.ceil(least + (most - least) * np.sin(angles)).astype(int).tolist()


@dataclass
class MEWMALaw(RefinedLaw):
    """The chart signals when lam (2 - lam) |w|^2 > L. `points` is the law of X along the shift."""

    lam: Constant
    L: Constant
    p: int
    points: Gaussian
    start: str = "zero"

    def __post_init__(self) -> None:
        self.method = f"integral equation on a {'half disc' if self.points.shift else 'radius'}"

    def run_length(self, precision: Precision) -> RunLength:
        if precision.exact:
            raise AccuracyError("the run length of this chart has no formula here: use digits")
        if self.lam < 1:
            return RunLength(self, precision)
        trials = Trials(Pattern([UPPER.name]), (INSIDE, UPPER), self._chances, names=["upper"])
        return trials.run_length(precision)

    def _chances(self, ar: Arithmetic) -> list[list[Number]]:
        mean, sd = self.points.moments(ar)
        tails = chi_tails(ar, self.p, np.array([(mean / sd) ** 2]), ar.decimal(self.L) / sd**2)
        return [[tail[0] for tail in tails]]

    def _radius(self, ar: Arithmetic) -> Number:
        lam = ar.decimal(self.lam)
        return np.sqrt(ar.decimal(self.L) / (lam * (2 - lam)))

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        sd = self.points.scale if self.start == "zero" else min(self.points.scale, 1)
        with DOUBLE.active():
            width = min(self._radius(DOUBLE) / DOUBLE.number(sd), 1e4)
        cause = f"the limit is at least {width:.4g} steps of the statistic from the centre"
        if not self.points.shift:
            return nodes_for(1.2 * width, ar.aim), cause
        size = _FINE * (nodes_for(width, ar.aim) - int(ar.aim / 4))
        self._require_room(ar, size + 4 + size // 8)
        return size, cause

    def _require_room(self, ar: Arithmetic, size: int) -> None:
        most = MAX_DISC if ar is DOUBLE else MAX_LONG_DISC
        if sum(_chords(size, self.p, ar.aim)) > most:
            raise AccuracyError(
                f"{ar.promise:.0f} digits after a shift would take more than the limit of {most:,} "
                "nodes: take a larger lam or scale, or fewer digits, or use simulate"
            )

    def _chain(self, ar: Arithmetic, size: int) -> DiscretisedChain:
        if self.points.shift:
            self._require_room(ar, size)
        lam, (mean, sd) = ar.decimal(self.lam), self.points.moments(ar)
        mesh = (_HalfDisc if self.points.shift else _Radius)(ar, self.p, self._radius(ar), size)
        matrix, exits = mesh.step(1 - lam, mean, sd)
        opening = EarlyStep(exits[0], matrix[0])
        if self.start != "zero":
            masses = self._settled(mesh, 1 - lam, size // 2 if self.points.shift else size)
            opening = EarlyStep(masses @ exits, masses @ matrix)
        # The hub is near where a chart without limits would most often be.
        mode = sd * np.sqrt((mesh.across - 0.5) / (lam * (2 - lam)))
        hub = int(((mesh.x - mean / lam) ** 2 + (mesh.y - mode) ** 2)[1:].astype(float).argmin())
        return DiscretisedChain(ar, [opening], renewal_system(ar, matrix[1:], exits[1:], hub))

    def _settled(self, mesh: _Radius, rho: Number, size: int) -> Number:
        """The masses on a mesh after a long time in control, when only the length matters."""
        ar = mesh.ar
        line = _Radius(ar, self.p, mesh.radius, size)
        matrix, exits = line.step(rho, ar.number(0), ar.number(1))
        whole = np.hstack([exits[:, None] * int(self.start == "cyclical"), matrix])
        masses = long_run(ar, whole, whole[0])
        lengths = np.sqrt(mesh.x**2 + mesh.y**2)[1:]
        spread = masses @ chi_density(ar, self.p, (rho * line.y) ** 2, lengths)
        spread *= mesh.shares(lengths)
        return np.append(masses[0], spread * (masses[1:].sum() / spread.sum()))
