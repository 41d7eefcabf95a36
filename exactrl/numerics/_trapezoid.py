"""Integrals of smooth, non-negative functions over the whole line or plane.

The trapezoid rule's error falls exponentially with the reciprocal of its step, so halving the step
at least squares it. Nodes spread from some seeds for as long as they matter, and the step is halved
in each direction along which every second node alone gives a poor result.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Ints

_MAX_NODES = 400_000
_COARSE = 0.7  # the share of the digits that twice the step must give
_WIDE = 2**31


def trapezoid(
    ar: Arithmetic,
    integrand: Callable[[list[Number]], Number],
    steps: Sequence[float],
    seeds: Ints,
    even: bool = False,
    aim: float | None = None,
) -> tuple[Number, float]:
    """The integrals, and the digits to which the worst is estimated to hold.

    `integrand` takes a coordinate array for each direction to values shaped (functions, nodes).
    `seeds` has a node to a row, in steps. If `even`, the first direction is a half line.
    """
    steps, size, aim = list(steps), len(steps), aim or ar.aim
    around = np.array(list(itertools.product(range(-2, 3), repeat=size)))
    around = around[abs(around).sum(axis=1) <= 2]
    nodes, wanted = seeds[:0], seeds
    terms: Number = None
    while True:
        if len(fresh := _new(wanted, nodes, even)):
            if len(nodes) + len(fresh) > _MAX_NODES:
                raise AccuracyError(f"quadrature did not converge with {_MAX_NODES:,} nodes")
            values = integrand([ar.array(i) * h for i, h in zip(fresh.T, steps, strict=True)])
            values[:, even & (fresh[:, 0] == 0)] /= 2
            terms = np.hstack([terms, values]) if len(nodes) else values
            nodes = np.concatenate([nodes, fresh])
            total = terms.sum(axis=1)
            scale = ar.scale(total)
            if not (scale < math.inf).all():
                raise Imprecise("an integrand is beyond the range of the arithmetic")
            matter = nodes[(ar.magnitude(terms) > scale[:, None] - aim - 1.5).any(axis=0)]
            edge = (matter[:, None] + around[abs(around).sum(axis=1) == 1]).reshape(-1, size)
            wanted = (_new(edge, nodes, even)[:, None] + around).reshape(-1, size)
            continue
        # A ridge along a diagonal shows only in the nodes of one colour of a chequerboard.
        halves = (2 * terms[:, i % 2 == 0].sum(axis=1) for i in (*nodes.T, nodes.sum(axis=1)))
        digits = [float(np.min(scale - ar.magnitude(half - total))) for half in halves]
        rough = np.array(digits) < _COARSE * aim + 0.3
        rough = rough[:-1] | (rough[-1] and not rough[:-1].any())
        if not rough.any():
            return ar.centre(total) * math.prod(map(ar.number, steps)), aim
        steps = [h / 2 if halved else h for h, halved in zip(steps, rough, strict=True)]
        nodes, matter = nodes * (1 + rough), matter * (1 + rough)
        wanted = (matter[:, None] + around * rough).reshape(-1, size)


def _new(wanted: Ints, nodes: Ints, even: bool) -> Ints:
    """Those that are not among the nodes yet, once each."""
    both = np.concatenate([nodes, wanted[wanted[:, 0] >= 0] if even else wanted])
    first = np.unique(both @ _WIDE ** np.arange(both.shape[1]), return_index=True)[1]
    return both[first[first >= len(nodes)]]
