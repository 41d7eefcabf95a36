"""The chains of `_mesh` for many normal laws at once, in floats: the fast path for Phase I.

Laws that need about as many nodes share arrays, with a law to a row. State 0 is the hub of
`renewal_system`; the states of each space follow.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats, Ints
from exactrl.solvers._scheme import Measure
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import ChainSystem, by_cycles
from exactrl.solvers.integral.nystrom._discretisation import Recursion
from exactrl.solvers.integral.nystrom._gauss_mesh import MeshStep, needed
from exactrl.solvers.integral.nystrom._transition import on_axes

_MAX_SIZE = 600
_ENTRIES = 150_000  # of the matrices that are held at once
_CALL = 20_000  # entries that take as long as a further group of laws does


def many_normals(
    scheme: Recursion, means: Floats, sds: Floats, measure: Measure, digits: Floats | float
) -> list[tuple[Ints, Floats]]:
    """Laws, by number, with a measure that a second rule confirms for them or their neighbours."""
    sides = []
    for space, (offset, factor), origin in zip(
        scheme.spaces(DOUBLE), scheme.maps(DOUBLE), scheme.origins(DOUBLE), strict=True
    ):
        mean, sd, low = (means - offset) * factor, sds * abs(factor), space.low
        if low is None:
            reach = sd * math.sqrt(4.61 * (DOUBLE.aim + 3) / (1 - space.rho**2))
            low = np.minimum(min(origin, 0), mean / (1 - space.rho)) - reach
        sides.append([(0 * sd + x) / sd for x in (low, space.high, origin, mean)])
    laws = np.moveaxis(np.array(sides), -1, 0)
    widths = (laws[..., 1] - laws[..., 0]).max(axis=1)
    digits = np.broadcast_to(digits, widths.shape)
    sizes = np.ceil(needed(np.minimum(widths, 1e6), digits) / 4).astype(int) * 4
    shares = [(1 - space.rho ** (2 * t + 2)) ** 0.5 for t in range(scheme.opening(DOUBLE.aim))]

    def values(group: np.ndarray, size: int) -> Floats:
        parts = np.array_split(group, min(len(group), 1 + len(group) * size**2 // _ENTRIES))
        chains = (_chain(laws[part], space.rho, space.held, size, shares) for part in parts)
        return np.hstack([np.array(measure(each)) for each in chains])

    found, wasted = [], 0
    for size, larger in pairwise(np.unique(sizes[sizes <= _MAX_SIZE]).tolist()):
        wasted += np.sum(sizes == size) * (larger**2 - size**2) * len(sides) * (1 + len(shares))
        sizes[sizes == size], wasted = (larger, wasted) if wasted < _CALL else (size, 0)
    for size in np.unique(sizes[sizes <= _MAX_SIZE]).tolist():
        group = np.flatnonzero(sizes == size)
        group = group[np.argsort(-abs(laws[group, 0, 3]), kind="stable")]
        try:
            for _ in range(3):
                fine, finer = values(group, size), values(group[::5], size + 2 + size // 8)
                if (abs(fine[:, ::5] - finer) <= 10 ** -digits[group[::5]] * finer + 1e-280).all():
                    found.append((group, abs(fine)))
                    break
                size += 4 + size // 4
        except Imprecise:
            continue
    return found


def _chain(
    laws: Floats, rho: float, held: bool, size: int, shares: Sequence[float]
) -> DiscretisedChain:
    """`laws` has, for each law and space, the ends, the origin and the mean of a standard step.

    At the first points, the limits are these `shares` of what they become.
    """
    count, two = len(laws), laws.shape[1] == 2
    nodes, weights = legendre_rule(DOUBLE, size)
    nodes, weights = np.append([0.0] * held, nodes), np.append([0.0] * held, weights)
    steps, opening, masses = [], [], np.ones((count, 1, 1))
    for side in range(1 + two):
        low, high, origins, mean = laws[:, side].T[..., None]
        order = np.tile(np.arange(len(nodes)), (count, 1))
        for share in shares:
            ends = low if held else low * share, high * share
            places = ends[0] + (ends[1] - ends[0]) * nodes[order]
            rows, exits = _step(origins + mean, places, weights[order], *ends)
            signal, masses, origins = np.vecdot(masses[:, 0], exits), masses @ rows, rho * places
            opening.append(EarlyStep(signal, masses[:, 0]))
        if rho < 1:
            hub = abs(low + (high - low) * nodes - mean / (1 - rho)).argmin(axis=1)
            order[np.arange(count), hub], order[:, 0] = 0, hub
        places = low + (high - low) * nodes[order]
        centres = np.hstack([rho * places, origins]) + mean
        steps.append(_step(centres, places, weights[order], low, high))
    size, inner = len(nodes), np.arange(1, len(nodes))
    sides = [
        (inner + i * len(inner), out[:, :size], rows, inner) for i, (rows, out) in enumerate(steps)
    ]
    rows, exits = _joined(steps, [slice(size, None)] * 2)
    opening.append(EarlyStep(np.vecdot(masses[:, 0], exits), (masses @ rows)[:, 0]))
    picks = [np.r_[0, inner, 0 * inner], np.r_[0, 0 * inner, inner]] if two else [slice(size)]
    chain = cache(lambda: _joined(steps, picks))
    return DiscretisedChain(DOUBLE, opening, ChainSystem(chain, by_cycles(DOUBLE, 0, sides)))


def _joined(
    steps: Sequence[tuple[Floats, Floats]], picks: Sequence[Ints | slice]
) -> tuple[Floats, Floats]:
    """Some rows of each sum's step as one, with a weight on state 0 that may be negative."""
    parts = [(rows[:, at], exits[:, at]) for (rows, exits), at in zip(steps, picks, strict=False)]
    if len(parts) == 1:
        return parts[0]
    up, down = (MeshStep(rows[..., 1:], rows[..., 0], exits) for rows, exits in parts)
    return on_axes(up, down), up.above + down.above


def _step(
    centres: Floats, places: Floats, weights: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The transitions and the chances of a signal. A weightless place holds what falls below."""
    rows = (places * 0.5**0.5)[:, None] - (centres * 0.5**0.5)[..., None]
    rows *= rows
    if max((high - centres).max(), (centres - low).max()) > 37:  # denormal floats are very slow
        np.minimum(rows, 690, out=rows)
    logs = np.log((high - low) / math.sqrt(2 * math.pi) * np.where(weights, weights, 1))
    np.exp(np.subtract(logs[:, None], rows, rows), rows)
    below, exits = ndtr(low - centres), ndtr(centres - high)
    if weights.all():
        exits += below
    else:
        rows[np.arange(len(rows)), :, weights.argmin(axis=1)] = below
    total = rows @ np.ones(rows.shape[2]) + exits
    rows /= total[..., None]
    return rows, exits / total
