"""Adaptive integration of several non-negative functions at once, on boxes of dimension 1 or 2.

Each box is integrated by two product Lobatto rules, whose difference is its error estimate.
Lobatto's nodes include the edges, so mass that hugs an edge is not overlooked. A box with too
large an error gets a higher order if its rate of convergence promises success, and is otherwise
halved across the direction in which it is least resolved.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._gauss import lobatto_rule
from exactrl.numerics._special import legendre

Box: TypeAlias = tuple[tuple[Fraction | float, Fraction | float], ...]
Integrand: TypeAlias = Callable[[Hashable, Number, list[Number]], Number]
"""Takes a region's tag, the centres of some boxes (boxes, dimension) and the nodes along each
direction, shaped to broadcast; returns values shaped (functions, boxes, nodes[, nodes])."""

_ORDERS = (9, 13, 17, 21, 26, 31, 37, 44, 52, 60, 69, 79, 90, 102, 116, 132, 150, 170, 192)
_MAX_NODES = 30_000_000
_MAX_ROUNDS = 400
_VALUES_AT_ONCE = {True: 1_000_000, False: 100_000}  # floats, balls


@dataclass
class _Cell:
    region: Hashable
    box: Box
    level: int = 1  # the value is that of _ORDERS[level]; the error, that of the order below
    value: Number = None
    coarse: Number = None
    roughest: int = 0
    before: tuple[int, float] = (0, 0.0)  # the coarse order tried last, and the digits it gave

    def improved(self, has: float, needs: float, top: float) -> list["_Cell"]:
        """The cells to try next, when the coarse rule has too few digits of this cell's value."""
        order = _ORDERS[self.level - 1]
        rate = max(has / order, (has - self.before[1]) / (order - self.before[0]), 1e-9)
        wanted = order + (needs - has) / rate
        # Convergence gathers pace with the order, so cheap early rules get the benefit of doubt.
        if wanted > top * max(1, 0.3 * top / order) or _ORDERS[self.level] > top:
            return self.halves()
        level = int(np.searchsorted(_ORDERS, min(wanted, 2 * order, top)))
        level = max(level, self.level)
        coarse = self.value if level == self.level else None
        return [_Cell(self.region, self.box, level + 1, coarse=coarse, before=(order, has))]

    def halves(self) -> list["_Cell"]:
        axis = self.roughest
        low, high = self.box[axis]
        middle = (low + high) / 2
        head, rest = self.box[:axis], self.box[axis + 1 :]
        return [_Cell(self.region, (*head, x, *rest)) for x in ((low, middle), (middle, high))]


def integrate(
    ar: Arithmetic,
    integrand: Integrand,
    boxes: Iterable[tuple[Hashable, Box]],
    functions: int,
    aim: float | None = None,
) -> tuple[Number, float]:
    """The integrals over all the boxes, and the digits to which the worst is estimated to hold."""
    corner, aim = float if ar is DOUBLE else Fraction, aim or ar.aim
    cells = [
        _Cell(region, tuple((corner(low), corner(high)) for low, high in box))
        for region, box in boxes
    ]
    top = min(_ORDERS[-2], 12 + aim)
    nodes = 0
    for _ in range(_MAX_ROUNDS):
        nodes += _evaluate(ar, integrand, cells, functions)
        values = np.array([cell.value for cell in cells], dtype=ar.dtype)
        total = values.sum(axis=0)
        scale = ar.scale(total)
        if not (scale < math.inf).all():
            raise Imprecise("an integrand is beyond the range of the arithmetic")
        sizes = np.maximum(ar.magnitude(values) - scale, -1e300)
        coarse = np.array([cell.coarse for cell in cells], dtype=ar.dtype)
        errors = ar.magnitude(values - coarse) - scale
        # Where the rules disagree outright both may be far too low, the more so the more they do.
        apart = np.minimum(abs(sizes - np.maximum(ar.magnitude(coarse) - scale, -1e300)), 15)
        errors = np.where(errors > sizes - 1.5, errors + 2 + 2 * apart, errors)
        excess = 10 ** np.clip(errors + aim, -30, 30)
        worst = excess.sum(axis=0).max()
        if worst <= 1:
            return total, aim - math.log10(worst)
        if ar is DOUBLE and nodes > _MAX_NODES / 8:
            raise Imprecise("rounding errors keep the quadrature from converging")
        if nodes > _MAX_NODES:
            break
        share = math.log10(len(cells))
        refined = []
        for cell, size, error in zip(cells, sizes, errors, strict=True):
            at = error.argmax()
            if error[at] + aim + share <= 0:
                refined.append(cell)
                continue
            refined += cell.improved(size[at] - error[at], size[at] + aim + share, top)
        cells = refined
    raise AccuracyError(f"quadrature did not reach {ar.promise:.0f} digits with {nodes:,} nodes")


def _evaluate(ar: Arithmetic, integrand: Integrand, cells: list[_Cell], functions: int) -> int:
    """Fill in the values that the cells lack; return the number of nodes that took."""
    batches = defaultdict(list)
    for cell in cells:
        if cell.coarse is None:
            batches[cell.region, _ORDERS[cell.level - 1]].append(cell)
        if cell.value is None:
            batches[cell.region, _ORDERS[cell.level]].append(cell)
    nodes = 0
    for (region, order), batch in batches.items():
        each = order ** len(batch[0].box)
        nodes += each * len(batch)
        step = max(1, _VALUES_AT_ONCE[ar is DOUBLE] // (each * (functions + 50)))
        for first in range(0, len(batch), step):
            part = batch[first : first + step]
            values, roughest = _apply(ar, integrand, region, [cell.box for cell in part], order)
            for cell, value, axis in zip(part, values, roughest, strict=True):
                if order == _ORDERS[cell.level]:
                    cell.value, cell.roughest = value, axis
                else:
                    cell.coarse = value
    return nodes


def _apply(
    ar: Arithmetic, integrand: Integrand, region: Hashable, boxes: list[Box], order: int
) -> tuple[Number, Number]:
    """One rule on some boxes: the integrals (boxes, functions) and each box's roughest axis."""
    nodes, weights = lobatto_rule(ar, order)
    corners = ar.array(boxes)
    widths = corners[..., 1] - corners[..., 0]
    grids = corners[..., :1] + widths[..., None] * nodes
    # Rounding must not carry the centre of a thin box up to the next whole number.
    tops = np.nextafter([[float(math.ceil(high)) for _, high in box] for box in boxes], -np.inf)
    centres = np.minimum(np.array(boxes, dtype=float).mean(axis=-1), tops)
    if len(boxes[0]) == 1:
        values = integrand(region, centres, [grids[:, 0]])
        return (values @ weights * widths[:, 0]).T, [0] * len(boxes)
    values = integrand(region, centres, [grids[:, 0, :, None], grids[:, 1, None, :]])
    margins = values @ weights, weights @ values
    totals = margins[0] @ weights
    size = np.maximum(ar.magnitude(totals), -1e300)[..., None]
    tops = [margin @ _top_terms(ar, order) for margin in margins]
    roughness = [(ar.magnitude(top) - size).max(axis=(0, 2)) for top in tops]
    return (totals * widths.prod(axis=1)).T, np.argmax(roughness, axis=0)


@lru_cache(maxsize=128)
def _top_terms(ar: Arithmetic, order: int) -> Number:
    """Weights that give the two highest Legendre coefficients of values at Lobatto's nodes."""
    nodes, weights = lobatto_rule(ar, order)
    return (weights * legendre(ar, nodes, order)[-2:]).T
