"""Adaptive integration of several non-negative functions at once, on boxes of dimension 1 or 2.

Each box is integrated by two product Gauss-Lobatto rules of neighbouring orders. The finer gives
the value, and their difference estimates the error of the coarser, which is on the safe side.
Lobatto's nodes include the edges, so mass that hugs an edge is not overlooked (Gander and Gautschi
2000).

The work ends when, for each function, the errors of all boxes add up to less than the aim. Until
then, each box with more than an equal share of that allowance is refined. On an analytic function
the digits grow in proportion to the order, so two orders predict the one that is needed. The box
gets that order if it is moderate, and is otherwise halved across the direction in which it is least
resolved. Bisection alone, as in SciPy's `cubature`, would need far too many boxes for 30 digits.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._gauss import lobatto_rule
from exactrl.numerics._special import legendre
from exactrl.numerics._types import Array, Floats, Ints

Box: TypeAlias = tuple[tuple[Fraction | float, Fraction | float], ...]
"""The two ends in each direction."""
Integrand: TypeAlias = Callable[[Hashable, Floats, list[Array]], Array]
"""Takes a region's tag, the centres of some boxes (boxes, dimension) and the nodes along each
direction, shaped to broadcast; returns values shaped (functions, boxes, nodes[, nodes])."""

# The orders in use are few, so that boxes share rules and are evaluated together. Neighbours are
# far enough apart for the finer to be much the better, and near enough not to overshoot the aim.
_ORDERS = (9, 13, 17, 21, 26, 31, 37, 44, 52, 60, 69, 79, 90, 102, 116, 132, 150, 170, 192)
_MAX_NODES = 30_000_000
_MAX_NODES_IN_FLOATS = _MAX_NODES / 8  # beyond it rounding is the likely obstacle, so try balls
_MAX_ROUNDS = 400  # each may halve a box, and this many halvings resolve 120 digits
# Memory for one call of the integrand, in numbers. It is taken to need 50 working arrays besides
# one for each function.
_FLOATS_AT_ONCE, _BALLS_AT_ONCE, _WORKING_ARRAYS = 1_000_000, 100_000, 50
_LOG_ZERO = -1e300  # stands for the logarithm of 0, so that differences of logarithms are numbers


@dataclass
class _Subregion:
    """A box, with its integrals by a fine and a coarse rule once they have been computed."""

    region: Hashable
    box: Box
    index: int = 1
    """The place of the fine rule in `_ORDERS`. The coarse rule is the one before."""
    fine: Array | None = None
    coarse: Array | None = None
    roughest: int = 0
    """The direction in which the functions are least resolved."""
    last_try: tuple[int, float] = (0, 0.0)
    """The coarse order that was tried before this one, and the digits that it gave."""

    def refined(self, has: float, needs: float, max_order: float) -> list["_Subregion"]:
        """What to try next, when the coarse rule has too few digits of this box's own value."""
        order = _ORDERS[self.index - 1]
        last_order, last_digits = self.last_try
        digits_per_node = max(has / order, (has - last_digits) / (order - last_order), 1e-9)
        wanted = order + (needs - has) / digits_per_node
        # Convergence gathers pace with the order, so a prediction from a low order is too gloomy.
        # Below 30% of the largest order, it may exceed that in proportion.
        allowed = max_order * max(1, 0.3 * max_order / order)
        if wanted > allowed or _ORDERS[self.index] > max_order:
            return self.halves()
        coarse_index = int(np.searchsorted(_ORDERS, min(wanted, 2 * order, max_order)))
        coarse_index = max(coarse_index, self.index)
        known = self.fine if coarse_index == self.index else None
        return [
            _Subregion(self.region, self.box, coarse_index + 1, coarse=known, last_try=(order, has))
        ]

    def halves(self) -> list["_Subregion"]:
        low, high = self.box[self.roughest]
        middle = (low + high) / 2
        before, after = self.box[: self.roughest], self.box[self.roughest + 1 :]
        parts = (low, middle), (middle, high)
        return [_Subregion(self.region, (*before, part, *after)) for part in parts]


def integrate(
    ar: Arithmetic,
    integrand: Integrand,
    boxes: Iterable[tuple[Hashable, Box]],
    functions: int,
    aim: float | None = None,
) -> tuple[Array, float]:
    """The integrals over all the boxes, and the digits to which the worst is estimated to hold.

    Each box comes with the tag of its region, which is passed on to the integrand.
    """
    aim = aim or ar.aim
    corner = float if ar is DOUBLE else Fraction  # in balls, boxes get thinner than floats can say
    subregions = [
        _Subregion(region, tuple((corner(low), corner(high)) for low, high in box))
        for region, box in boxes
    ]
    # A box that gains less than about a digit for each node is better halved.
    max_order = min(_ORDERS[-2], 12 + aim)
    nodes = 0
    for _ in range(_MAX_ROUNDS):
        nodes += _evaluate(ar, integrand, subregions, functions)
        totals, sizes, errors = _sizes_and_errors(ar, subregions)
        # The errors in units of the allowance, kept far from overflow and from 0.
        worst = (10 ** np.clip(errors + aim, -30, 30)).sum(axis=0).max()
        if worst <= 1:
            return totals, aim - math.log10(worst)
        if ar is DOUBLE and nodes > _MAX_NODES_IN_FLOATS:
            raise Imprecise("rounding errors keep the quadrature from converging")
        if nodes > _MAX_NODES:
            break
        equal_share = -aim - math.log10(len(subregions))
        following = []
        for subregion, size, error in zip(subregions, sizes, errors, strict=True):
            function = error.argmax()
            if error[function] <= equal_share:
                following.append(subregion)
            else:
                has, needs = size[function] - error[function], size[function] - equal_share
                following += subregion.refined(has, needs, max_order)
        subregions = following
    raise AccuracyError(f"quadrature did not reach {ar.promise:.0f} digits with {nodes:,} nodes")


def _sizes_and_errors(ar: Arithmetic, subregions: list[_Subregion]) -> tuple[Array, Floats, Floats]:
    """The integrals, and relative to them the base-10 logarithms of each box's value and error."""
    fine = np.array([subregion.fine for subregion in subregions], dtype=ar.dtype)
    coarse = np.array([subregion.coarse for subregion in subregions], dtype=ar.dtype)
    totals = fine.sum(axis=0)
    scale = ar.scale(totals)
    if not (scale < math.inf).all():
        raise Imprecise("an integrand is beyond the range of the arithmetic")
    sizes = np.maximum(ar.magnitude(fine) - scale, _LOG_ZERO)
    coarse_sizes = np.maximum(ar.magnitude(coarse) - scale, _LOG_ZERO)
    errors = ar.magnitude(fine - coarse) - scale
    # Rules that differ by over 3% may both have seen only the foot of a peak, and be far too low.
    # The error is then raised a hundredfold, and by the square of their ratio, up to 1e30.
    unresolved = errors > sizes - 1.5
    ratio = np.minimum(abs(sizes - coarse_sizes), 15)
    return totals, sizes, np.where(unresolved, errors + 2 + 2 * ratio, errors)


def _evaluate(
    ar: Arithmetic, integrand: Integrand, subregions: list[_Subregion], functions: int
) -> int:
    """Fill in the integrals that the subregions lack; return the number of nodes that took."""
    batches: dict[tuple[Hashable, int], list[_Subregion]] = defaultdict(list)
    for subregion in subregions:
        if subregion.coarse is None:
            batches[subregion.region, _ORDERS[subregion.index - 1]].append(subregion)
        if subregion.fine is None:
            batches[subregion.region, _ORDERS[subregion.index]].append(subregion)
    room = _FLOATS_AT_ONCE if ar is DOUBLE else _BALLS_AT_ONCE
    nodes = 0
    for (region, order), batch in batches.items():
        nodes_in_box = order ** len(batch[0].box)
        nodes += nodes_in_box * len(batch)
        at_once = max(1, room // (nodes_in_box * (functions + _WORKING_ARRAYS)))
        for first in range(0, len(batch), at_once):
            part = batch[first : first + at_once]
            values, roughest = _lobatto(ar, integrand, region, [each.box for each in part], order)
            for subregion, value, direction in zip(part, values, roughest, strict=True):
                if order == _ORDERS[subregion.index]:
                    subregion.fine, subregion.roughest = value, direction
                else:
                    subregion.coarse = value
    return nodes


def _lobatto(
    ar: Arithmetic, integrand: Integrand, region: Hashable, boxes: list[Box], order: int
) -> tuple[Array, Ints]:
    """One rule on some boxes: the integrals (boxes, functions), and each one's roughest direction.

    That is the direction in which the Legendre series of the functions ends with the largest terms.
    """
    nodes, weights = lobatto_rule(ar, order)
    corners = ar.array(boxes)
    widths = corners[..., 1] - corners[..., 0]
    grids = corners[..., :1] + widths[..., None] * nodes
    # Callers find a box's piece from its centre, which rounding must not carry to a whole number.
    ceilings = [[float(math.ceil(high)) for _, high in box] for box in boxes]
    centres = np.array(boxes, dtype=float).mean(axis=-1)
    centres = np.minimum(centres, np.nextafter(ceilings, -np.inf))
    if len(boxes[0]) == 1:
        values = integrand(region, centres, [grids[:, 0]])
        return (values @ weights * widths[:, 0]).T, np.zeros(len(boxes), int)
    values = integrand(region, centres, [grids[:, 0, :, None], grids[:, 1, None, :]])
    marginals = values @ weights, weights @ values
    totals = marginals[0] @ weights
    size = np.maximum(ar.magnitude(totals), _LOG_ZERO)[..., None]
    last_terms = [marginal @ _last_coefficients(ar, order) for marginal in marginals]
    roughness = [(ar.magnitude(terms) - size).max(axis=(0, 2)) for terms in last_terms]
    return (totals * widths.prod(axis=1)).T, np.argmax(roughness, axis=0)


@lru_cache(maxsize=128)
def _last_coefficients(ar: Arithmetic, order: int) -> Array:
    """Weights that give the two highest Legendre coefficients of values at Lobatto's nodes.

    One would not do, because it vanishes for a function that is even or odd.
    """
    nodes, weights = lobatto_rule(ar, order)
    return (weights * legendre(ar, nodes, order)[-2:]).T
