"""The in-control average over the limits by Gauss-Jacobi rules.

Let x and z = 1 - y be the levels of the limits, each counted from its own end, and c = m - b + 1.
Their sum and the lower limit's share of it are independent:

    s = x + z is Beta(a + c, m + 1 - a - c),    t = x / s is Beta(a, c).

So E[g] is a product of two Gauss rules with beta weights, however close the limits are. In control
the chain's probabilities are polynomials in s and t, and its moments are rational functions with a
pole of a known order d at s = 0. The pole goes into the weight, which becomes Beta(a + c - d, ...),
and the rules then converge geometrically even for a moment that barely exists.

The error in each direction is estimated by a rule with more nodes in that direction. The digits
grow in proportion to the nodes, which predicts the size that is needed.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._gauss import beta_rule
from exactrl.numerics._types import Array
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel


def gauss_jacobi_average(
    ar: Arithmetic, model: PrecedenceModel, measure: Measure, order: int
) -> tuple[Array, float] | None:
    """The averages and their digits, or None if the rules do not agree soon enough.

    `order` is that of the highest moment among the functions, or 0 if they are bounded.
    """
    # The chance of an exceedance vanishes as s to the power of the smaller rank.
    pole = order * model.shortest * min(side.rank for side in model.sides)
    rules = _JacobiProductRules(ar, model, pole)
    # Rules that need more than 3.5 nodes for each digit are slower than the other quadratures.
    max_size = 64 if ar is DOUBLE else min(3.5 * ar.aim + 30, 500)
    sizes = [14, 20] if len(model.sides) == 2 else [16]  # enough for a usual ARL in floats
    last_tries = [(0, 0.0)] * len(sizes)
    while True:
        larger = [_enlarged(sizes, direction) for direction in range(len(sizes))]
        base, *finer = rules.averages(measure, [sizes, *larger])
        corrections = [each - base for each in finer]
        digits = [float(np.min(ar.magnitude(base) - ar.magnitude(x))) for x in corrections]
        if all(has >= ar.aim for has in digits):
            return base + sum(corrections), min(digits)
        for direction, (size, has) in enumerate(zip(sizes, digits, strict=True)):
            if has >= ar.aim + 0.3:  # enough to stay above the aim when the other direction grows
                continue
            following = _next_size(size, has, last_tries[direction], ar.aim, max_size)
            if following is None:
                return None
            sizes[direction], last_tries[direction] = following, (size, has)


def _enlarged(sizes: Sequence[int], direction: int) -> list[int]:
    """The sizes with an eighth more nodes in one direction, which gains an eighth more digits."""
    return [size + size // 8 + 2 if i == direction else size for i, size in enumerate(sizes)]


def _next_size(
    size: int, digits: float, last_try: tuple[int, float], aim: float, max_size: float
) -> int | None:
    """The size that should reach the aim, or None if that is hopeless.

    `last_try` is the size before this one with its digits, or zeros if there was none.
    """
    last_size, last_digits = last_try
    digits_per_node = (digits - last_digits) / (size - last_size)
    if size >= max_size or not digits_per_node > 0:
        return None
    # Half a digit, 8% and two nodes to spare cost less than one more round would.
    wanted = size + 1.08 * (aim + 0.5 - digits) / digits_per_node + 2
    if last_size:
        return None if wanted > 1.1 * max_size else math.ceil(min(wanted, max_size))
    # A rate from one rule alone may be out by a factor of two, so the size is at most doubled.
    return None if wanted > 2 * max_size else math.ceil(min(wanted, max_size, 2 * size))


class _JacobiProductRules:
    """Product rules in s and t, with a pole of some order at s = 0 taken out."""

    def __init__(self, ar: Arithmetic, model: PrecedenceModel, pole: int) -> None:
        self._ar, self._model, self._pole = ar, model, pole
        self._orders = [side.order for side in model.sides]
        self._in_s, self._in_t = cache(self._rule_in_s), cache(self._rule_in_t)

    def averages(self, measure: Measure, sizes: list[list[int]]) -> list[Array]:
        """The averages by the rule of each size, all from one array of chains."""
        ar, model = self._ar, self._model
        rules = [self._product(*size) for size in sizes]
        weights, *tails = np.concatenate(rules, axis=1)
        levels = zip(tails[::2], tails[1::2], strict=True)
        limits = [model.at_limit(ar, level) for level in levels]
        terms = model.measured(ar, measure, limits) * weights
        ends = [0, *itertools.accumulate(rule.shape[1] for rule in rules)]
        return [terms[:, first:stop].sum(axis=1) for first, stop in itertools.pairwise(ends)]

    def _product(self, size_in_s: int, size_in_t: int | None = None) -> Array:
        """A row of weights, and then for each limit the rows of its levels below and above."""
        s, gap, weights = self._in_s(size_in_s)
        if size_in_t is None:
            return np.array([weights, *self._model.sides[0].level(s, gap)])
        t, one_less_t, weights_in_t = self._in_t(size_in_t)
        x, z, gap = s[:, None] * t, s[:, None] * one_less_t, gap[:, None]
        rows = [weights[:, None] * weights_in_t, x, gap + z, gap + x, z]
        return np.array(rows).reshape(len(rows), -1)

    def _rule_in_s(self, size: int) -> tuple[Array, Array, Array]:
        """s, 1 - s and weights that are exact for a polynomial divided by s^pole."""
        outside, total, pole = sum(self._orders), self._model.m + 1, self._pole
        s, gap, weights = beta_rule(self._ar, size, outside - pole, total - outside)
        # The ratio of the two beta densities, with s in units of its mean lest a power overflow.
        mean = self._ar.number(outside) / total
        constant = math.prod(mean * (total - i) / (outside - i) for i in range(1, pole + 1))
        return s, gap, weights * (s / mean) ** pole * constant

    def _rule_in_t(self, size: int) -> tuple[Array, Array, Array]:
        """t, 1 - t and the weights. A symmetric chart needs only half of a symmetric rule."""
        lower, upper = self._model.sides
        if (lower.order, lower.rank) != (upper.order, upper.rank):
            return beta_rule(self._ar, size, *self._orders)
        half = (size + 1) // 2
        t, one_less_t, weights = beta_rule(self._ar, 2 * half, *self._orders)
        return t[:half], one_less_t[:half], 2 * weights[:half]
