"""How little the extreme reference samples add to a precedence chart's figure, after a change.

Let x_i be the in-control chance beyond limit i, and g_i that after the change. Suppose that

    g_i >= c x_i^gamma.

For normal data Hölder's inequality gives such a c for any gamma above both 1 and 1 / scale^2. For a
pure shift of any law, c = gamma = 1 serves on the side to which the data move.

A point whose rank from that end is j_i is beyond the limit with a chance p_i >= g_i^j_i, and k
such points in a row signal. So given the limits, the moment of order s is at most
s! k^s / p_i^(k s) for each i, and hence at most any weighted geometric mean of those. That is a
constant times powers of the x_i, whose mean under their Dirichlet law is known. Markov's inequality
does the rest.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from flint import arb

from exactrl.runlength._bounds import NoProof
from exactrl.solvers.phase1.order_statistics._model import LimitSide, PrecedenceModel
from exactrl.solvers.proofs._balls import dirichlet_constant, enclosed
from exactrl.solvers.proofs._point_laws import natural_shift

_MARKOV_SHARE = Fraction(9, 10)  # of the highest power for which Markov's inequality has a mean


def most_given_limits(model: PrecedenceModel, order: int, chance: arb) -> arb:
    """A bound on a moment, or for the order 0 on a probability, from the chance at one limit."""
    return math.factorial(order) * (model.shortest / chance**model.shortest) ** order


class ExtremeSamples:
    """The bound for a moment, or for a probability if the order is 0."""

    def __init__(self, model: PrecedenceModel, order: int) -> None:
        self._counts = model.spacings
        self._powers = [Fraction(0)] * len(self._counts)
        """Of the reciprocal of each spacing, in the bound on the figure given the limits."""
        self._constant = most_given_limits(model, order, arb(1))
        if not order:
            return
        sides, gamma, factor = _comparison(model, order)
        capacity = _capacity(sides)
        for side in sides:
            # The weight of each side in the geometric mean is its share of the capacity.
            power = side.order * model.shortest * order / capacity
            self._constant /= factor ** enclosed(power)
            self._powers[-1 if side.sign > 0 else 0] = gamma * power

    def beyond(self, end: int, level: arb) -> arb:
        """A bound on what the samples add whose first (0) or last (-1) spacing is below a level."""
        counts = [count - power for count, power in zip(self._counts, self._powers, strict=True)]
        markov_power = _MARKOV_SHARE * counts[end]
        counts[end] -= markov_power
        mean = dirichlet_constant(self._counts) / dirichlet_constant(counts)
        return self._constant * mean * level ** enclosed(markov_power)


def _comparison(model: PrecedenceModel, order: int) -> tuple[Sequence[LimitSide], Fraction, arb]:
    """The sides on which g >= c x^gamma, then gamma and c, if they make the bound finite."""
    change, sides = model.change, model.sides
    needed = model.shortest * order
    if change.is_normal:
        least, most = max(Fraction(1), 1 / change.scale**2), _capacity(sides) / needed
        if least < most:
            gamma = least + min(
                (most - least) / 8, least
            )  # a small step, since c falls only slowly
            shift, scale = arb(natural_shift(change)), enclosed(change.scale)
            divergence = _renyi_divergence(enclosed(gamma / (gamma - 1)), shift, scale)
            return sides, gamma, (-divergence).exp()
    elif change.scale == 1:
        sides = [side for side in sides if side.sign * change.shift > 0]
        if _capacity(sides) > needed:
            return sides, Fraction(1), arb(1)
    raise NoProof("for this moment of a precedence chart, since its tails cannot be bounded")


def _capacity(sides: Sequence[LimitSide]) -> Fraction:
    """In control, a moment of order s is finite if these sides make this more than k s."""
    return sum((Fraction(side.order, side.rank) for side in sides), Fraction(0))


def _renyi_divergence(alpha: arb, shift: arb, scale: arb) -> arb:
    """Of order alpha, of the standard normal law from that with this mean and deviation."""
    mixed = alpha * scale**2 + 1 - alpha
    logarithms = scale.log() + (scale**2 / mixed).log() / (2 * (alpha - 1))
    return alpha * shift**2 / (2 * mixed) + logarithms
