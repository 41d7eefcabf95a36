"""Nodes for the trapezoid rule of `_trapezoid.py`, read off an upper bound on the functions.

The bound, or envelope, is cheap to compute in floats on a whole rectangle of nodes. The rectangle
grows until the envelope is negligible on its border, and the functions themselves are evaluated
only where it is not. Since no search is needed, a grid that is too coarse is simply replaced by one
with the step that its error predicts. That takes up to four times fewer nodes than halving does.

The rule's estimate of its error can be deceived by a feature that is faint but sharp: it is hidden
behind the error at twice the step, and then fails to shrink with it. So the caller also says how
well the step resolves the functions at each node, and the rule claims no more than that allows.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._trapezoid import GAIN_OF_HALVING, NEGLIGIBLE_DIGITS, TrapezoidGrid
from exactrl.numerics._types import Array, Floats, Ints

POLE_DIGITS = 2 * math.pi**2 / math.log(10)
"""With the nearest pole at a distance of pi, a step h gives this many digits, divided by h."""

_MAX_PREVIEWS = 25  # only ends a search that does not settle: a few are usual
_SMALLEST_FLOAT_SUM = -250  # as a power of 10: below it, terms that matter may have underflowed


class GridLine(NamedTuple):
    """The points `step` i, for i from `first` up to `stop`."""

    first: int
    stop: int
    step: float

    @classmethod
    def over(cls, low: float, high: float, step: float) -> "GridLine":
        """A line that covers a range.

        The step is rounded down to five bits, so that the points are exact in every arithmetic,
        and so that similar integrals have the same line and can share cached weights.
        """
        mantissa, exponent = math.frexp(step)
        step = math.ldexp(math.floor(mantissa * 2**5), exponent - 5)
        return cls(math.floor(low / step), math.ceil(high / step) + 1, step)

    @property
    def size(self) -> int:
        return self.stop - self.first

    def points(self, ar: Arithmetic) -> Array:
        return ar.array(np.arange(self.first, self.stop) * self.step)

    def around(self, kept: Ints, shrink: float) -> "GridLine":
        """The part with these indices and one more on each side, with the step times `shrink`."""
        low, high = self.first + int(kept.min()) - 1, self.first + int(kept.max()) + 1
        return GridLine.over(low * self.step, high * self.step, shrink * self.step)

    def grown(self, kept: Ints) -> "GridLine":
        """The line, made longer by a quarter at each end that is among these indices."""
        more = self.size // 4 + 1
        first = self.first - more if 0 in kept else self.first
        stop = self.stop + more if self.size - 1 in kept else self.stop
        return GridLine(first, stop, self.step)


class GridPreview(NamedTuple):
    """What is known of some functions on a rectangle of nodes, before they are evaluated."""

    envelope: Floats
    """The base-10 logarithm of a bound on them all, at each node."""
    values: Callable[..., Array | None]
    """From the nodes' indices along each line, the values (functions, nodes); None gives up."""
    resolved: Floats | float = 0.0
    """At each node, the digits of the functions' size there that the step is sure to give.
    With 0, the rule claims only the digits that it has seen at twice the step."""


def enveloped_trapezoid(
    ar: Arithmetic,
    preview: Callable[..., GridPreview],
    lines: Sequence[GridLine],
    max_nodes: float,
    derivatives: float = math.inf,
    aim: float | None = None,
) -> tuple[Array, float] | None:
    """The integrals and their digits, or None if they would take more than `max_nodes`.

    `preview` takes the lines. These grow until the envelope is negligible at their ends, and it
    must not rise again beyond. The functions have so many `derivatives` at the least. An `aim`
    replaces the arithmetic's.
    """
    # In floats further digits cost little, and a variance loses some when it subtracts moments.
    aim = (aim or ar.aim) + (1.5 if ar is DOUBLE else 0)
    try:
        return EnvelopedGrid(ar, preview, lines, max_nodes, derivatives, aim).integrate(), aim
    except _GridUnsuitable:
        return None


class _GridUnsuitable(Exception):
    """No grid of the allowed size serves these functions."""


class EnvelopedGrid(TrapezoidGrid):
    """The nodes of a rectangle at which an envelope is not negligible beside the integrals."""

    def __init__(
        self,
        ar: Arithmetic,
        preview: Callable[..., GridPreview],
        lines: Sequence[GridLine],
        max_nodes: float,
        derivatives: float,
        aim: float,
    ) -> None:
        self.ar, self.aim = ar, aim
        self._make_preview, self._lines = preview, list(lines)
        self._max_nodes, self._derivatives = max_nodes, derivatives
        self._previews = 0
        self._least = math.inf  # the base-10 logarithm of the smallest integral, once it is known

    def steps(self) -> Sequence[float]:
        return [line.step for line in self._lines]

    def terms(self) -> tuple[Sequence[Ints], Array]:
        self._select_nodes()
        if len(self._nodes[0]) > self._max_nodes:
            raise _GridUnsuitable
        values = self._preview.values(*self._nodes)
        if values is None:
            raise _GridUnsuitable
        return self._nodes, values

    def _select_nodes(self) -> None:
        """Find the nodes that matter, lengthening the lines until none is on the border."""
        while True:
            self._previews += 1
            # The nodes that matter fill more than a sixth of any rectangle worth looking at.
            too_large = math.prod(line.size for line in self._lines) > 6 * self._max_nodes
            if too_large or self._previews > _MAX_PREVIEWS:
                raise _GridUnsuitable
            with DOUBLE.active():
                self._preview = self._make_preview(*self._lines)
            peak = self._preview.envelope.max()
            if not math.isfinite(peak):
                raise _GridUnsuitable
            # Until the integrals are known, they are taken to be a tenth of the envelope's peak.
            self._floor = min(self._least, peak - 1) - self.aim - NEGLIGIBLE_DIGITS
            self._nodes = np.nonzero(self._preview.envelope > self._floor)
            grown = list(map(GridLine.grown, self._lines, self._nodes))
            if grown == self._lines:
                return
            self._lines = grown

    def extend(self, totals: Array) -> bool:
        """Lower the floor, if an integral is so far below the envelope that more nodes matter."""
        sizes = self.ar.magnitude(totals)
        underflowed = self.ar is DOUBLE and sizes.min() <= _SMALLEST_FLOAT_SUM
        if underflowed or not np.isfinite(sizes).all():
            raise _GridUnsuitable
        self._least = sizes.min() + math.log10(math.prod(self.steps()))
        # Half the usual margin will do, or each small change in a sum would bring another round.
        return self._floor > self._least - self.aim - NEGLIGIBLE_DIGITS / 2

    def claimed(self, at_twice_the_step: Floats) -> Floats:
        """The digits in each direction, held down by rough functions and by hidden features."""
        envelope, _, resolved = self._preview
        # A feature at a node gives half of its digits at twice the step, and the rest on halving.
        gain = np.broadcast_to(resolved, envelope.shape)[self._nodes] / 2
        sure = self._least - envelope[self._nodes] + gain
        seen = np.clip(at_twice_the_step, 0.1, self.aim)  # a step is predicted from their ratio
        claims = []
        for digits in np.minimum(seen[: len(self._lines)], seen[-1]):
            # With only k derivatives, halving the step divides the error by 2^k.
            if_rough = digits + self._derivatives * math.log10(2)
            # A feature's error at twice the step is within both its own bound and what was seen.
            if_hidden = (np.maximum(digits, sure) + gain).min()
            claims.append(min(GAIN_OF_HALVING * digits, if_rough, if_hidden))
        return np.array(claims)

    def refine(self, digits: Floats) -> None:
        shrinks = [_shrink(has / self.aim) for has in digits.tolist()]
        # The prediction is rough, so give up only if it is twice what is allowed.
        if len(self._nodes[0]) / math.prod(shrinks) > 2 * self._max_nodes:
            raise _GridUnsuitable
        # A prediction from far away is poor, and is checked at a tenth of the nodes of a plane.
        shrinks = [max(shrink, 0.3) for shrink in shrinks]
        self._lines = list(map(GridLine.around, self._lines, self._nodes, shrinks))


def _shrink(share: float) -> float:
    """The factor for a step that gives this share of the digits wanted.

    The digits grow as a power of 1 / step, which lies between 2/3 and 2. Far from the aim the
    power is taken as 1.25, between a pole's and a Gaussian's, with 3% to spare. From 70% of the aim
    on, where a miss would cost a second grid of the full size, it is taken as 2/3, with more to
    spare. These choices affect only the time, since the new grid is checked in its turn.
    """
    if share >= 1:
        return 1
    hopeful = 0.97 * share ** (1 / 1.25)
    return min(hopeful, share**1.5 - 0.08) if share > 0.7 else hopeful
