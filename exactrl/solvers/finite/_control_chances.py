"""The chances of the letters of Westgard's rules, when a letter is a whole run of controls.

A letter is the zone of each control, and whether their range is too wide. The controls are
independent, so a letter's chance is a product, unless a rule takes the range.
Then, with x the least of the controls, j its level and w the widest range that is allowed,

    P(zones, range <= w) = sum over j of the integral over j's zone of
        f_j(x) * product over i != j of P(control i is in its zone and in (x, x + w]).

The chance of a wider range is found alike, without subtraction. The integrand is analytic between
the points at which x or x + w passes a line, and Gauss rules there are doubled until they agree.
"""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._axis import between
from exactrl.numerics._types import Array, Bools
from exactrl.solvers._zones import Zones
from exactrl.statistics._law import Gaussian
from exactrl.statistics._quadrature import by_doubling, composite_rule, log_cutoff


class RangeRule(NamedTuple):
    """A rule on the range of a run's controls."""

    width: Fraction
    """The widest range that is allowed."""
    can_occur: Bools
    """Whether each choice of zones allows a narrow range, and then whether each a wide one."""


@dataclass(frozen=True, eq=False)
class ControlChances:
    """The zones of each level. Called with an arithmetic, it gives the row that `Trials` takes."""

    levels: Sequence[Zones]
    range_rule: RangeRule | None

    def __call__(self, ar: Arithmetic) -> list[list[Any]]:
        if self.range_rule:
            return [list(_chances_with_range(ar, self.levels, *self.range_rule))]
        chances = (np.array(zones.chances(ar), ar.dtype) for zones in self.levels)
        return [list(reduce(np.multiply.outer, chances).ravel())]


def _chances_with_range(
    ar: Arithmetic, levels: Sequence[Zones], width: Fraction, wanted: Bools
) -> Array:
    """The chance of each choice of zones with a narrow range, and then with a wide one."""
    lines: Any = list(levels[0].bounds)
    laws: Any = [zones.law for zones in levels]
    means, sds = zip(*(law.floats() for law in laws), strict=True)
    far = math.ceil(max(sds) * math.sqrt(2 * log_cutoff(ar)))  # past which densities are negligible
    ends = [*lines, *map(round, means)]
    ends = [min(ends) - far - 1 - width, max(ends) + far + 1]
    breaks = sorted({*ends, *lines, *(line - width for line in lines)})

    def integral(panels: int) -> Array:
        pieces = (
            _piece(ar, laws, lines, width, (low, high), panels)
            for low, high in itertools.pairwise(breaks)
        )
        return reduce(np.add, pieces).ravel()[wanted]

    return by_doubling(ar, integral, noise=100)[0]  # some hundreds of terms are added


def _piece(
    ar: Arithmetic,
    laws: Sequence[Gaussian],
    lines: Sequence[Fraction],
    width: Fraction,
    span: tuple[Fraction, Fraction],
    panels: int,
) -> Array:
    """The part of those chances in which the least control lies between two breaks."""
    nodes, weights = composite_rule(ar, panels)
    length, middle = ar.number(span[1] - span[0]), Fraction(sum(span)) / 2
    x, zones = ar.number(span[0]) + length * nodes, len(lines) + 1
    first, last = bisect.bisect(lines, middle), bisect.bisect(lines, middle + width)
    near, far = [], []  # for each level, node and zone: the chance within (x, x + w], and above
    for law in laws:
        at_lines = [law.tails(ar, ar.number(line)) for line in lines]
        at_end, top = law.tails(ar, x + ar.number(width)), (ar.number(1), ar.number(0))
        near.append(_by_zone(ar, [law.tails(ar, x), *at_lines[first:last], at_end], first, zones))
        far.append(_by_zone(ar, [at_end, *at_lines[last:], top], last, zones))
    total = ar.zeros((2, zones ** len(laws)))
    for least, law in enumerate(laws):
        here = ar.zeros((len(x), zones))
        here[:, first] = law.density(ar, x) * weights * length
        narrow, wide = ar.zeros((len(x), 1)) + 1, ar.zeros((len(x), 1))
        for level in range(len(laws)):
            within, above = (here, 0 * here) if level == least else (near[level], far[level])
            wide = _outer(wide, within + above) + _outer(narrow, above)
            narrow = _outer(narrow, within)
        total += np.array([narrow.sum(axis=0), wide.sum(axis=0)])
    return total


def _by_zone(ar: Arithmetic, tails: Sequence[Any], first: int, zones: int) -> Array:
    """The chances between neighbouring points, as the columns of the zones from `first` on."""
    chances = ar.zeros((len(tails[0][0]), zones))
    for zone, (low, high) in enumerate(itertools.pairwise(tails), first):
        chances[:, zone] = between(low, high)
    return chances


def _outer(left: Array, right: Array) -> Array:
    """For each row, the products of all pairs of entries."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
