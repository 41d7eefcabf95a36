"""The in-control average over the limits by Gauss-Jacobi rules: fast where it converges.

With z = 1 - y, the sum s = x + z and the share t = x / s have independent beta distributions.
A moment's integrand has a pole at s = 0, which goes into the weight of the rule in s.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._gauss import beta_rule
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.limits._model import Model


def jacobi_average(
    ar: Arithmetic, model: Model, measure: Measure, order: int
) -> tuple[Number, float] | None:
    """The averages and their digits, or None if the rules do not agree soon enough.

    `order` is that of the highest moment among the functions, or 0 if they are bounded.
    """
    rules = _Rules(ar, model, order * model.shortest * min(side.rank for side in model.sides))
    most = 64 if ar is DOUBLE else min(3.5 * ar.aim + 30, 500)
    sizes = [14, 20] if len(model.sides) == 2 else [16]
    before = [(0, 0.0)] * len(sizes)
    while True:
        # Each direction in turn gets more nodes; the changes are its errors and its corrections.
        larger = [
            [n + (n // 8 + 2) * (i == k) for i, n in enumerate(sizes)] for k in range(len(sizes))
        ]
        base, *finer = rules.apply(measure, [sizes, *larger])
        digits = [float(np.min(ar.magnitude(base) - ar.magnitude(each - base))) for each in finer]
        if all(has >= ar.aim for has in digits):
            return base + sum(each - base for each in finer), min(digits)
        for i, (size, has) in enumerate(zip(sizes, digits, strict=True)):
            if has >= ar.aim + 0.3:
                continue
            rate = (has - before[i][1]) / (size - before[i][0])
            wanted = size + (ar.aim + 0.5 - has) / rate * 1.08 + 2 if rate > 0 else math.inf
            if size >= most or wanted > most * (1.1 if before[i][0] else 2):
                return None
            sizes[i] = math.ceil(min(wanted, most, math.inf if before[i][0] else 2 * size))
            before[i] = size, has


class _Rules:
    """Product rules in s and t, with the pole of some order taken out."""

    def __init__(self, ar: Arithmetic, model: Model, pole: int) -> None:
        self._ar, self._model, self._pole = ar, model, pole
        self._orders = [side.order for side in model.sides]
        self._known: dict[tuple[str, int], Number] = {}

    def apply(self, measure: Measure, sizes: list[list[int]]) -> list[Number]:
        """The averages by the rule of each size, all from one array of chains."""
        grids = [self._grid(*size) for size in sizes]
        weights, *levels = np.concatenate(grids, axis=1)
        limits = [
            self._model.at(self._ar, level) for level in zip(levels[::2], levels[1::2], strict=True)
        ]
        values = self._model.measured(self._ar, measure, limits) * weights
        ends = [0, *itertools.accumulate(grid.shape[1] for grid in grids)]
        return [values[:, first:stop].sum(axis=1) for first, stop in itertools.pairwise(ends)]

    def _grid(self, radial: int, angular: int | None = None) -> Number:
        """Rows of weights, and then the level of each limit."""
        s, rest, weights = self._once(self._in_s, radial)
        if angular is None:
            return np.array([weights, s, rest] if self._model.a else [weights, rest, s])
        t, not_t, across = self._once(self._in_t, angular)
        x, z, rest = s[:, None] * t, s[:, None] * not_t, rest[:, None]
        return np.array([weights[:, None] * across, x, rest + z, rest + x, z]).reshape(5, -1)

    def _once(self, rule: Callable[[int], Number], size: int) -> Number:
        if (rule.__name__, size) not in self._known:
            self._known[rule.__name__, size] = rule(size)
        return self._known[rule.__name__, size]

    def _in_s(self, size: int) -> tuple[Number, Number, Number]:
        outer, total, pole = sum(self._orders), self._model.m + 1, self._pole
        mean = self._ar.number(outer) / total
        constant = math.prod(mean * (total - i) / (outer - i) for i in range(1, pole + 1))
        s, rest, weights = beta_rule(self._ar, size, outer - pole, total - outer)
        return s, rest, weights * (s / mean) ** pole * constant

    def _in_t(self, size: int) -> tuple[Number, Number, Number]:
        lower, upper = self._model.sides
        if lower[1:] != upper[1:]:
            return beta_rule(self._ar, size, *self._orders)
        half = (size + 1) // 2  # a symmetric chart needs half of a symmetric rule
        t, not_t, weights = beta_rule(self._ar, 2 * half, *self._orders)
        return t[:half], not_t[:half], 2 * weights[:half]
