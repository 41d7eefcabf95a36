"""Proved bounds for a precedence chart in control.

Let x and y be the chances that one observation is beyond the lower and the upper limit. They are
Dirichlet, and a moment is the mean of a rational function of them, with a pole at x = y = 0. Put

    x = r^alpha t,    y = r^beta (1 - t),

with alpha and beta such that both chances of an exceedance have the same factor r^J. If a signal
needs k exceedances, the moment of order s given the limits is r^(-J k s) times a function with no
pole on the unit square. The power of r goes into a beta law for r, and `_beta_average.py` bounds
the mean of the rest. A probability is a rational number, and is computed exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb

from exactrl.numerics._arithmetic import Ball
from exactrl.runlength._bounds import NoProof, Proof
from exactrl.runlength._law import Kind
from exactrl.solvers.phase1.order_statistics._exact import exact_probabilities
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel
from exactrl.solvers.proofs._balls import dirichlet_constant
from exactrl.solvers.proofs._beta_average import beta_average
from exactrl.solvers.proofs._discs import Discs

_MAX_WORK = 3_000_000  # evaluations of the chain times its states, which take about a minute


class PrecedenceProof(Proof):
    """The proof for a chart from its zero state, whatever its rule and its ranks."""

    def __init__(self, model: PrecedenceModel) -> None:
        self._model = model
        self._common = math.lcm(*(side.rank for side in model.sides))
        """J."""
        self._powers = [self._common // side.rank for side in model.sides]
        """alpha, and beta if there are two limits."""

    def is_finite(self, order: int) -> bool:
        return self._shapes(order)[0][0] > 0

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        return [self.moment(ar, order) for order in orders]

    def moment(self, ar: Ball, order: int, sizes: Sequence[int] | None = None) -> arb:
        """A ball around E[T^order], from enough nodes or from rules of these sizes."""
        model, shapes = self._model, self._shapes(order)
        states = len(model.shape)
        constant = dirichlet_constant(model.spacings)
        for shape in shapes:
            constant /= dirichlet_constant(shape)
        most = _MAX_WORK // (states + model.n)
        return constant * beta_average(
            lambda variables: self._integrand(order, *variables), shapes, ar.aim, most, sizes
        )

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        if step < self._model.shortest_run:
            return arb(1 if kind == "sf" else 0)
        try:
            return arb(exact_probabilities(self._model, kind, [step])[0])
        except ValueError:
            raise NoProof(f"for a precedence chart as far out as point {step:,}") from None

    @property
    def _between(self) -> int:
        """The Dirichlet parameter of the chance within the limits."""
        return self._model.m + 1 - sum(side.order for side in self._model.sides)

    def _shapes(self, order: int) -> list[tuple[int, int]]:
        """The beta law of r and, if there are two limits, that of t."""
        orders = [side.order for side in self._model.sides]
        at_zero = sum(power * each for power, each in zip(self._powers, orders, strict=True))
        radial = at_zero - self._common * self._model.shortest * order, self._between
        return [radial, (orders[0], orders[1])] if len(orders) == 2 else [radial]

    def _integrand(self, order: int, r: Any, t: Any = None) -> list[tuple[Any, int]]:
        """r^(J k order) times the moment given the limits, and what the beta laws leave out."""
        model, small = self._model, r**self._common
        shares = [1] if t is None else [t, 1 - t]
        reduced = [
            share**side.rank * reduced_tail(side.rank, model.n, r**power * share)
            for side, power, share in zip(model.sides, self._powers, shares, strict=True)
        ]
        inside, pole = 1 - small * sum(reduced), model.shortest * order
        if isinstance(r, Discs):  # a box may hold r = 0, so its power is kept apart
            chances: list[Any] = [_TimesPower(inside, 0, small)]
            chances += [_TimesPower(each, 1, small) for each in reduced]
            moment = model.rule.chain(chances).moments(order)[-1]
            value = moment.coefficient_at(-pole)
        else:
            chances = [inside, *(small * each for each in reduced)]
            value = model.rule.chain(chances).moments(order)[-1] * small**pole
        if max(self._powers) == 1:
            return [(value, 1)]
        pairs = list(zip(self._powers, shares, strict=True))
        jacobian = sum(power * share for power, share in pairs)
        # This is (1 - x - y) / (1 - r).
        rest = sum(share * sum(r**i for i in range(power)) for power, share in pairs)
        return [(value * jacobian, 1), (rest, self._between - 1)]


def reduced_tail(rank: int, n: int, x: Any) -> Any:
    """P(Binomial(n, x) >= rank) / x^rank, which is a polynomial."""
    total, complement = 0 * x + math.comb(n - 1, rank - 1), 1 - x
    for failures in reversed(range(n - rank)):  # before the rank-th success
        total = total * complement + math.comb(rank - 1 + failures, failures)
    return total


@dataclass
class _TimesPower:
    """The number coefficient * small^power, held so that `small` is never a divisor."""

    coefficient: Any
    power: int
    small: Discs

    def coefficient_at(self, power: int) -> Any:
        """The coefficient when the number is written with a power no higher than its own."""
        if power == self.power:
            return self.coefficient
        return self.coefficient * self.small ** (self.power - power)

    def _like(self, other: Any) -> "_TimesPower":
        return other if isinstance(other, _TimesPower) else _TimesPower(other, 0, self.small)

    def __add__(self, other: Any) -> "_TimesPower":
        other = self._like(other)
        power = min(self.power, other.power)
        total = self.coefficient_at(power) + other.coefficient_at(power)
        return _TimesPower(total, power, self.small)

    def __mul__(self, other: Any) -> "_TimesPower":
        other = self._like(other)
        product = self.coefficient * other.coefficient
        return _TimesPower(product, self.power + other.power, self.small)

    def __truediv__(self, other: "_TimesPower") -> "_TimesPower":
        quotient = self.coefficient / other.coefficient
        return _TimesPower(quotient, self.power - other.power, self.small)

    def __rtruediv__(self, other: int) -> "_TimesPower":
        return self._like(other) / self

    __radd__, __rmul__ = __add__, __mul__
