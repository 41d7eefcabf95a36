"""Wilcoxon's sum of signed ranks about the in-control median.

With f the density about that median, let G_j(t, w) be j! times the chance that j values have sizes
that rise and stay below t, and that the ranks of the positive ones add up to w. Then

    G_j(t, w) = j * integral from 0 to t of f(-s) G_(j-1)(s, w) + f(s) G_(j-1)(s, w - j) ds,

and G_n(inf, w) is the law. If f is symmetric, each pattern of signs has the chance 2^-n.

The integrals are taken by Gauss rules on panels, which also give the integral up to each node. The
panels are made finer until two results agree, and the chances add up to 1.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import is_formula
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import running_rule
from exactrl.numerics._types import Array, Floats, Number
from exactrl.processes._distributions import ProcessChange
from exactrl.processes._families import Laplace, Logistic, Normal, StudentT, Uniform
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._mean import ChangedLaw
from exactrl.statistics._sign import DistributionFree, median_of, midpoint_sign

MAX_CHANGED = 30
"""The largest sample for which the law is integrated. The work grows as the cube of n."""
_MAX_WORK_IN_FLOATS, _MAX_WORK_IN_BALLS = 4e8, 3e6
_MAX_PANELS = 2000
"""The limits on the nodes times n^3, and on the panels, which bound the time and the memory."""
_SYMMETRIC = Normal, Laplace, Logistic, StudentT, Uniform


@dataclass
class SignedRank(DistributionFree, name="signed-rank"):
    """The sum of the ranks of a sample's distances from the in-control median, with their signs.

    Tied distances share their mean rank, and a value on the median is ranked but has no sign.
    """

    label = "sum of signed ranks"
    _max_n = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        top = self.n * (self.n + 1) // 2
        self.values = range(-top, top + 1, 2)
        self.mean, self.variance = Fraction(0), Fraction(top * (2 * self.n + 1), 3)

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        """Wilcoxon's law if the data are symmetric about the centre, or else the changed law."""
        if is_formula(shift) or is_formula(scale):
            raise AccuracyError("the law of changed signed ranks has no formula: give numbers")
        change = ProcessChange.of(dist, shift, scale)
        family = change.dist.family
        is_centred = not change.shift and change.dist.centre == change.dist.in_control.centre
        laws = family, change.dist.in_control.family
        if is_centred and all(isinstance(each, _SYMMETRIC) for each in laws):
            return WilcoxonLaw(self.values, self.n)
        if self.n > MAX_CHANGED or family.ends != (None, None):
            raise AccuracyError(
                f"the law of signed ranks after a shift, or of a skewed dist, is computed for n up "
                f"to {MAX_CHANGED} and a dist without ends: use simulate"
            )
        return ChangedSignedRankLaw(self.values, self.n, change)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        """The sum of the signed ranks is that of the signs of the Walsh averages."""
        pairs = (
            midpoint_sign(samples[..., i : i + 1], samples[..., i:], center) for i in range(self.n)
        )
        return functools.reduce(np.add, (signs.sum(axis=-1) for signs in pairs))


@dataclass
class WilcoxonLaw(Lattice):
    """The law for a symmetric distribution, under which every set of ranks is equally likely."""

    values: range
    n: int

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        return 0, ar.array(_subset_counts(self.n)) * (ar.number(1) / ar.number(2**self.n))


@functools.lru_cache(maxsize=16)
def _subset_counts(n: int) -> Array:
    """How many subsets of the ranks 1 to n have each sum. Each rank is either out or in."""
    counts = np.ones(1, object)
    for rank in range(1, n + 1):
        counts = np.append(counts, [0] * rank) + np.append([0] * rank, counts)
    return counts


@dataclass
class ChangedSignedRankLaw(Lattice):
    """The law after a shift, or for a skewed distribution, by the module's recursion."""

    values: range
    n: int
    change: ProcessChange
    _known: dict[Arithmetic, Array] = field(default_factory=dict)

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        if ar.aim == math.inf:
            raise AccuracyError("the law of changed signed ranks has no formula: use digits")
        if ar not in self._known:
            with ar.active():
                self._known[ar] = self._converged(ar)
        return 0, self._known[ar]

    def _converged(self, ar: Arithmetic) -> Array:
        """The chance of each rank sum, on more panels until they agree and add up to 1."""
        size = 12 + int(ar.aim)  # nodes on a panel: one more for each digit
        most_work = _MAX_WORK_IN_FLOATS if ar is DOUBLE else _MAX_WORK_IN_BALLS

        def panel_counts() -> Iterator[int]:
            panels = 8
            while panels * size * self.n**3 < most_work and panels < _MAX_PANELS:
                yield panels
                panels = 3 * panels // 2

        def is_law(masses: Array) -> bool:
            return bool((masses > 0).all() and ar.magnitude(masses.sum() - 1) < -ar.aim)

        failure = AccuracyError("the law of the signed ranks did not converge: use simulate")
        masses = partial(self._integrated, ar, size)
        return converge(ar, masses, panel_counts(), failure, plausible=is_law).values

    def _integrated(self, ar: Arithmetic, size: int, panels: int) -> Array:
        """The chance of each rank sum, with `size` nodes on each of so many panels to a piece."""
        law, median = ChangedLaw(self.change), median_of(ar, self.change.dist.in_control)
        t, slope = _distances(ar, law, median, size, panels)
        negative = ar.centre(law.density(ar, median - t) * slope)
        positive = ar.centre(law.density(ar, median + t) * slope)
        _, weights, shares_below = running_rule(ar, size)

        # This is G_j, with an axis each for the rank sum, the panel and the node.
        cumulative = ar.array(np.ones((1, *t.shape), int))
        for j in range(1, self.n + 1):
            padding = ar.zeros((j, *t.shape))
            sum_stays = np.concatenate([cumulative * negative, padding])
            sum_gains_j = np.concatenate([padding, cumulative * positive])
            integrand = sum_stays + sum_gains_j
            by_panel = integrand @ weights * j
            earlier_panels = np.hstack([0 * by_panel[:, :1], by_panel[:, :-1].cumsum(axis=1)])
            weights_below = shares_below * (weights * j)[:, None]
            own_panel = ar.matmul(integrand.reshape(-1, size), weights_below)
            cumulative = own_panel.reshape(integrand.shape) + earlier_panels[..., None]
        return ar.centre(by_panel.sum(axis=1))


def _distances(
    ar: Arithmetic, law: ChangedLaw, median: Number, size: int, panels: int
) -> tuple[Array, Array]:
    """Rising distances t from the median, with a row of nodes for each panel, and their slopes.

    The line of t is cut wherever the density has a corner. Each piece is mapped by x = exp(sinh v),
    the double-exponential substitution of Takahasi and Mori (1974), which crowds the nodes at both
    of its ends and reaches far into a heavy tail. The slope is dt/dv times a panel's width in v.
    """
    nodes, _, _ = running_rule(ar, size)
    # At the ends, x and 1 / x are below 10^-aim by a wide margin, since 2.5 is more than log 10.
    span = ar.number(math.asinh(2.5 * ar.aim + 8))
    v = span * ((ar.array(range(panels))[:, None] + nodes) * 2 / panels - 1)
    x = np.exp(np.sinh(v))
    dx = x * np.cosh(v) * 2 * span / panels
    cuts = [ar.number(0), *sorted(abs(corner.place - median) for corner in law.corners(ar))]
    distances, slopes = [], []
    for low, high in itertools.pairwise(cuts):
        distances.append(low + (high - low) * x / (1 + x))
        slopes.append((high - low) * dx / (1 + x) ** 2)
    distances.append(cuts[-1] + law.unit(ar) * x)
    slopes.append(law.unit(ar) * dx)
    return np.concatenate(distances), np.concatenate(slopes)
