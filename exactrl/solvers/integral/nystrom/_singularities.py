"""The breakpoints of the ARL as a function of the state, at which panels must end.

Polynomials approximate a function geometrically well only where it is analytic. Suppose that the
increment's density has a jump, a kink or a pole at d. The integrand of the ARL's equation stops at
the limit h, so ARL(x) is not analytic where carry(x) + d = h. That singularity is in the integrand
too, and makes another one step further back, and so on. Each generation is smoother than the last,
so only finitely many matter to a given number of digits.

Which of them matter is an estimate. If it is wrong, the cost is more nodes or a refusal, because
every result is still checked on a finer mesh, which heeds more of them.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Number

GRADING_RATIO = 4
"""Towards a branch point, each panel is so many times shorter than the last."""
# The innermost panel's own nodes resolve about as much as this many further panels would.
_PANELS_SAVED = 1.5
_ROUNDING_DIGITS = 2.5  # beyond the aim; places that agree so far are equal but for rounding
_MOST_FLOAT_DIGITS = 290  # a tolerance is a float, and must not underflow
_WHOLE = frozenset({Fraction(0)})
_WHOLE_OR_HALF = frozenset({Fraction(0), Fraction(1, 2)})


class Singularity(NamedTuple):
    """A point at which a function is not analytic, but like |x - place|^order."""

    place: Number
    digits_kept: float = 0
    """About how many digits a mesh keeps if it ignores this point."""
    order: float = 0
    fractions: frozenset[Fraction] | None = _WHOLE
    """The fractional parts of the powers of |x - place| here, or None if there may be any."""
    sides: frozenset[int] = frozenset()
    """The sides, -1 for below and 1 for above, from which a branch point is seen."""

    @property
    def is_branch_point(self) -> bool:
        """Whether some power is not whole. Otherwise a panel's edge here is all that is needed."""
        return self.fractions != _WHOLE

    @property
    def root_side(self) -> int:
        """The one side of a branch point whose powers are halves, and 0 for any other point."""
        are_halves = self.fractions is not None and self.fractions <= _WHOLE_OR_HALF
        return min(self.sides) if are_halves and len(self.sides) == 1 else 0

    def mirrored(self, total: Number) -> "Singularity":
        """The same singularity, for the function of total - x."""
        sides = frozenset(-side for side in self.sides)
        return self._replace(place=total - self.place, sides=sides)

    def convolved(self, of_increment: "Singularity", place: Number) -> "Singularity":
        """The singularity that this one and one of the increment's law make, a step earlier.

        Their orders add, so two half-integer orders make a whole one. But branch points that are
        seen from opposite sides may also make a logarithm.
        """
        sides = self.sides | {-side for side in of_increment.sides}
        opposed = self.is_branch_point and of_increment.is_branch_point and len(sides) > 1
        fractions = None
        if self.fractions and of_increment.fractions and not opposed:
            fractions = frozenset(
                (one + other) % 1 for one in self.fractions for other in of_increment.fractions
            )
        return Singularity(
            place,
            self.digits_kept + of_increment.digits_kept,
            self.order + of_increment.order,
            fractions,
            frozenset() if fractions == _WHOLE else sides,
        )


def merged(singularities: Iterable[Singularity], tolerance: float) -> list[Singularity]:
    """In rising order, with those at one place made into one that is as bad as any of them."""
    kept: list[Singularity] = []
    for this in sorted(singularities, key=lambda each: each.place):
        if kept and this.place - kept[-1].place < tolerance:
            last = kept.pop()
            fractions = None  # any at all, if either may have any
            if last.fractions and this.fractions:
                fractions = last.fractions | this.fractions
            this = Singularity(
                this.place,
                min(last.digits_kept, this.digits_kept),
                min(last.order, this.order),
                fractions,
                last.sides | this.sides,
            )
        kept.append(this)
    return kept


def graded_edges(singularity: Singularity, unit: float, digits: float) -> list[Number]:
    """Edges that close in on a branch point, until what is left between them cannot matter."""
    if not singularity.is_branch_point:
        return []
    # The integral of |x|^order over the innermost panel shrinks by so many digits with each edge.
    gain = (singularity.order + 1) * math.log10(GRADING_RATIO)
    count = math.ceil((digits - singularity.digits_kept) / gain - _PANELS_SAVED)
    return [
        singularity.place + side * unit / GRADING_RATIO**j
        for side in singularity.sides
        for j in range(count)
    ]


def rounding_distance(ar: Arithmetic, *places: Number) -> float:
    """The distance within which two points of such sizes are the same, but for rounding."""
    digits = min(ar.aim + _ROUNDING_DIGITS, _MOST_FLOAT_DIGITS)
    return max(abs(float(place)) for place in places) * 10.0**-digits
