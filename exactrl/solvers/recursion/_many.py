"""The chains of `_mesh` for many normal laws at once, in floats: the fast path for Phase I.

Laws that need about as many nodes share arrays, with a law to a row. State 0 is the hub of
`renewing`; the states of each track follow.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Kind
from exactrl.runlength._powers import Powers
from exactrl.solvers._scheme import Measure
from exactrl.solvers.recursion._mesh import legendre_rule, nodes_for
from exactrl.solvers.recursion._plan import Stepping

_MAX_SIZE = 600
_ENTRIES = 150_000  # of the matrices that are held at once


def many_normals(
    scheme: Stepping, means: Floats, sds: Floats, measure: Measure
) -> dict[int, Floats]:
    """The measure for each law, by its number, that a second rule confirms for its neighbours."""
    sides = []
    for track, (offset, factor), origin in zip(
        scheme.tracks(DOUBLE), scheme.maps(DOUBLE), scheme.origins(DOUBLE), strict=True
    ):
        mean, sd, low = (means - offset) * factor, sds * abs(factor), track.low
        if low is None:
            reach = sd * math.sqrt(4.61 * (DOUBLE.aim + 3) / (1 - track.rho**2))
            low = np.minimum(min(origin, 0), mean / (1 - track.rho)) - reach
        sides.append([(0 * sd + x) / sd for x in (low, track.high, origin, mean)])
    laws = np.moveaxis(np.array(sides), -1, 0)
    widths = (laws[..., 1] - laws[..., 0]).max(axis=1)
    sizes = np.array([-(-nodes_for(min(x, 1e6), DOUBLE.aim) // 4) * 4 for x in widths])

    def values(group: np.ndarray, size: int) -> Floats:
        parts = np.array_split(group, min(len(group), 1 + len(group) * size**2 // _ENTRIES))
        chains = (_Many(laws[part], track.rho, track.held, size) for part in parts)
        return np.hstack([np.array(measure(each)) for each in chains])

    found: dict[int, Floats] = {}
    for size in np.unique(sizes[sizes <= _MAX_SIZE]).tolist():
        group = np.flatnonzero(sizes == size)
        group = group[np.argsort(-abs(laws[group, 0, 3]), kind="stable")]
        try:
            for _ in range(3):
                fine, finer = values(group, size), values(group[::5], size + 2 + size // 8)
                if (abs(fine[:, ::5] - finer) <= 10**-DOUBLE.aim * finer + 1e-280).all():
                    found |= dict(zip(group.tolist(), abs(fine.T), strict=True))
                    break
                size += 4 + size // 4
        except Imprecise:
            continue
    return found


class _Many:
    """`laws` has, for each law and track, the ends, the origin and the mean of a standard step."""

    def __init__(self, laws: Floats, rho: float, held: bool, size: int) -> None:
        count, two = len(laws), laws.shape[1] == 2
        nodes, weights = legendre_rule(DOUBLE, size)
        nodes, weights = np.append([0.0] * held, nodes), np.append([0.0] * held, weights)
        steps = []
        for side in range(1 + two):
            low, high, origin, mean = laws[:, side].T[..., None]
            order = np.tile(np.arange(len(nodes)), (count, 1))
            if rho < 1:
                hub = abs(low + (high - low) * nodes - mean / (1 - rho)).argmin(axis=1)
                order[np.arange(count), hub], order[:, 0] = 0, hub
            places = low + (high - low) * nodes[order]
            centres = np.hstack([rho * places, origin]) + mean
            inside = (places * 0.5**0.5)[:, None] - (centres * 0.5**0.5)[..., None]
            inside *= inside
            np.exp(np.negative(np.minimum(inside, 690, out=inside), inside), inside)
            inside *= ((high - low) * weights[order] / math.sqrt(2 * math.pi))[:, None]
            below, above = ndtr(low - centres), ndtr(centres - high)
            if held:
                inside[np.arange(count), :, order.argmin(axis=1)], below = below, 0 * below
            total = inside @ np.ones(len(nodes)) + below + above
            inside /= total[..., None]
            steps.append((inside, (below + above) / total))
        self._steps = [(rows[:, :-1], exits[:, :-1]) for rows, exits in steps]
        rows, exits = self._joined(*steps) if two else steps[0]
        self._matrix, self._exits = rows[:, :-1], exits[:, :-1]
        self._first, self._signal = rows[:, -1], exits[:, -1]

    @staticmethod
    def _joined(*steps: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """Two sums, of which one is at 0, with a weight on state 0 that may be negative."""
        size = steps[0][0].shape[2]
        inner, rest = np.arange(1, size), np.zeros(size - 1, int)
        picks = np.r_[0, inner, rest, size], np.r_[0, rest, inner, size]
        (up, over), (down, under) = (
            (rows[:, pick], exits[:, pick])
            for (rows, exits), pick in zip(steps, picks, strict=True)
        )
        both = np.where(
            up[..., 0] < down[..., 0],
            up[..., 0] - under - down[..., 1:].sum(axis=2),
            down[..., 0] - over - up[..., 1:].sum(axis=2),
        )
        return np.concatenate([both[..., None], up[..., 1:], down[..., 1:]], axis=2), over + under

    def _solve(self, right: Floats) -> Floats:
        """As `renewing` does."""
        parts = []
        for side, (rows, exits) in enumerate(self._steps):
            size = exits.shape[1] - 1
            states = slice(1 + side * size, 1 + (side + 1) * size)
            killed = np.eye(size) - rows[:, 1:, 1:]
            given = np.stack(
                [right[:, states], exits[:, 1:], np.ones((len(right), size)), rows[:, 1:, 0]], 2
            )
            solved = np.array(list(map(DOUBLE.solve, killed, given)))
            cycle = (rows[:, :1, 1:] @ solved)[:, 0].T[..., None]
            parts.append(
                (states, solved, cycle[0] + right[:, :1], cycle[1] + exits[:, :1], cycle[2] + 1)
            )
        reward = (
            sum(gain / length for *_, gain, _, length in parts) - (len(parts) - 1) * right[:, :1]
        )
        value = reward / sum(chance / length for *_, chance, length in parts)
        x = 0 * right + value
        for states, solved, gain, chance, length in parts:
            if len(parts) == 1:
                x[:, states] = solved[..., 0] + value * solved[..., 3]
            else:
                other = (value * chance - gain) / length
                x[:, states] += solved[..., 0] - value * solved[..., 1] + other * solved[..., 2]
        return x

    def moments(self, order: int, skip: int = 0) -> list[Floats]:
        ahead, later = list[Floats](), [np.ones(len(self._first))]
        for r in range(1, order + 1):
            right = sum((math.comb(r, i) * m for i, m in enumerate(ahead, 1)), 0 * self._exits + 1)
            later.append(np.vecdot(self._first, vector := self._solve(right)))
            if r < order:
                ahead.append((self._matrix @ vector[..., None])[..., 0])
        if skip:
            return later[1:]
        return [
            sum((math.comb(r, i) * later[i] for i in range(1, r + 1)), later[0])
            for r in range(1, order + 1)
        ]

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[Floats]:
        count, size = self._exits.shape
        whole = np.zeros((count, size + 1, size + 1))
        whole[:, :-1, :-1], whole[:, :-1, -1], whole[:, -1, -1] = self._matrix, self._exits, 1
        powers, now, results = Powers(DOUBLE, whole), 1, []
        state = np.c_[self._first, self._signal][:, None]
        for t in steps:
            gap = max(t - (kind == "pmf") - now, 0)
            state, now = powers.advance(state, gap), now + gap
            if kind == "cdf" or (kind == "pmf" and t == 1):
                results.append(state[:, 0, -1])
            else:
                results.append(np.vecdot(state[:, 0, :-1], self._exits ** (kind == "pmf")))
        return results

    def generating(self, z: float) -> Floats:
        z, size = float(z), self._exits.shape[1]
        rest = np.linalg.solve(np.eye(size) - z * self._matrix, z * self._exits[..., None])
        return z * (self._signal + np.vecdot(self._first, rest[..., 0]))
