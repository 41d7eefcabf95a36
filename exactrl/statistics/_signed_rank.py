"""Wilcoxon's sum of signed ranks about the in-control median.

With f the density about that median, let G_j(t, w) be j! times the chance that j values have sizes
that rise and stay below t, and that the ranks of the positive ones add up to w. Then

    G_j(t, w) = j * integral from 0 to t of f(-s) G_(j-1)(s, w) + f(s) G_(j-1)(s, w - j) ds,

and G_n(inf, w) is the law. If f is symmetric, each pattern of signs has the chance 2^-n.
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

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._checks import is_formula
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import running_rule
from exactrl.numerics._types import Array, Floats
from exactrl.processes._distributions import Change
from exactrl.processes._families import Laplace, Logistic, Normal, StudentT, Uniform
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._mean import Changed
from exactrl.statistics._sign import Free, median_of, side

MAX_CHANGED = 30
_SYMMETRIC = Normal, Laplace, Logistic, StudentT, Uniform


@dataclass
class SignedRank(Free, name="signed-rank"):
    """Tied sizes share their mean rank, and a value on the median is ranked but has no sign."""

    label, _most = "sum of signed ranks", 200

    def __post_init__(self) -> None:
        super().__post_init__()
        top = self.n * (self.n + 1) // 2
        self.values = range(-top, top + 1, 2)
        self.mean, self.variance = Fraction(0), Fraction(top * (2 * self.n + 1), 3)

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        if is_formula(shift) or is_formula(scale):
            raise AccuracyError("the law of changed signed ranks has no formula: give numbers")
        change = Change.of(dist, shift, scale)
        family = change.dist.family
        if not change.shift and isinstance(family, _SYMMETRIC):
            return Wilcoxon(self.values, self.n)
        if self.n > MAX_CHANGED or family.ends != (None, None):
            raise AccuracyError(
                f"the law of signed ranks after a shift, or of a skewed dist, is computed for n up "
                f"to {MAX_CHANGED} and a dist without ends: use simulate"
            )
        return Tilted(self.values, self.n, change)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        """The sum of the signed ranks is that of the signs of the Walsh averages."""
        pairs = (side(samples[..., i : i + 1], samples[..., i:], center) for i in range(self.n))
        return functools.reduce(np.add, (signs.sum(axis=-1) for signs in pairs))


@dataclass
class Wilcoxon(Lattice):
    values: range
    n: int

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        return 0, ar.array(_patterns(self.n)) * (ar.number(1) / ar.number(2**self.n))


@functools.lru_cache(maxsize=16)
def _patterns(n: int) -> Array:
    """How many sets of ranks have each sum."""
    counts = np.ones(1, object)
    for rank in range(1, n + 1):
        counts = np.append(counts, [0] * rank) + np.append([0] * rank, counts)
    return counts


@dataclass
class Tilted(Lattice):
    values: range
    n: int
    change: Change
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
        size = 12 + int(ar.aim)
        most_work = 4e8 if ar is DOUBLE else 3e6

        def panel_counts() -> Iterator[int]:
            panels = 8
            while panels * size * self.n**3 < most_work and panels < 2000:
                yield panels
                panels = 3 * panels // 2

        def is_law(masses: Array) -> bool:
            return bool((masses > 0).all() and ar.magnitude(masses.sum() - 1) < -ar.aim)

        failure = AccuracyError("the law of the signed ranks did not converge: use simulate")
        masses = partial(self._integrated, ar, size)
        return converge(ar, masses, panel_counts(), failure, plausible=is_law).values

    def _integrated(self, ar: Arithmetic, size: int, panels: int) -> Array:
        """On Gauss panels in a variable that crowds nodes at each kink and far out."""
        law, median = Changed(self.change), median_of(ar, self.change.dist)
        nodes, weights, parts = running_rule(ar, size)
        span = ar.number(math.asinh(2.5 * ar.aim + 8))
        v = span * ((ar.array(range(panels))[:, None] + nodes) * 2 / panels - 1)
        far = np.exp(np.sinh(v))
        slope = far * np.cosh(v) * 2 * span / panels
        kinks = [ar.number(0), *sorted(abs(place - median) for place, _ in law.corners(ar))]
        pieces = [
            (a + (b - a) * far / (1 + far), (b - a) * slope / (1 + far) ** 2)
            for a, b in itertools.pairwise(kinks)
        ]
        pieces.append((kinks[-1] + law.unit(ar) * far, law.unit(ar) * slope))
        t, dt = (np.concatenate(part) for part in zip(*pieces, strict=True))
        down, up = (ar.centre(law.density(ar, median + sign * t) * dt) for sign in (-1, 1))
        below = ar.array(np.ones((1, *t.shape), int))
        for j in range(1, self.n + 1):
            blank = ar.zeros((j, *t.shape))
            rate = np.concatenate([below * down, blank]) + np.concatenate([blank, below * up])
            sums = rate @ weights * j
            before = np.concatenate([0 * sums[:, :1], sums[:, :-1].cumsum(axis=1)], axis=1)
            within = ar.matmul(rate.reshape(-1, size), parts * (weights * j)[:, None]).reshape(
                rate.shape
            )
            below = within + before[..., None]
        return ar.centre(sums.sum(axis=1))
