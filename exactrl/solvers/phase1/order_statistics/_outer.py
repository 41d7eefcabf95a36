"""The average over the limits of a chart that also has outer limits.

There are then up to four order statistics. Count each from its own end of the reference sample, let
o be the order of the outer limits and c = m - b + 1, and write the levels as

    inner lower  x,            x ~ Beta(a, m + 1 - a),
    inner upper  (1 - x) w,    w ~ Beta(c, b - a),
    outer lower  x u,          u ~ Beta(o, a - o),
    outer upper  (1 - x) w v,  v ~ Beta(o, c - o).

The four beta variables are independent. Each is a smooth function of its own normal quantile z, so
the average is an integral against a standard normal density, on which the trapezoid rule converges
very fast. Only nodes within a ball |z| <= radius are used. Where a changed distribution has a kink,
a variable's range is cut there, and each piece has a normal quantile of its own.

The radius grows until the ball's outermost shell adds next to nothing. The step then shrinks until
two rules agree. A million nodes are usual, so the work is done in floats only.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Levels, intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats, Number
from exactrl.runlength._chain import Kind
from exactrl.solvers._scheme import ConditionalRunLength, Measure
from exactrl.solvers.phase1.order_statistics._average import AverageOverLimits
from exactrl.solvers.phase1.order_statistics._conditional_arl import log_excess
from exactrl.solvers.phase1.order_statistics._model import (
    LimitSide,
    PointLevel,
    PrecedenceModel,
    select,
)

_DIGITS = 10.5  # to which two rules must agree; the finer, which is kept, has some three more
_FIRST_STEP = 0.7  # on a normal density alone, this gives 17 digits
_REFINEMENT = 0.8  # of the step: each rule has a quarter more digits, and 2.4 times the nodes
_MAX_RADIUS = 36  # beyond which a normal tail is no longer a float
_MAX_WORK = 6e8  # nodes times the chain's moves, for one rule: some ten seconds for an ARL
_MOVES_PER_NODE = 10  # making a node's limits takes as long as following so many moves
_NODES_AT_ONCE = 100_000  # more would only take memory
_LEAST_AVERAGE = 1e-250  # a smaller one has lost terms to underflow


class AverageOverOuterLimits(AverageOverLimits):
    """The run length of a chart with inner and outer limits, averaged over reference samples."""

    subject = "a precedence chart with outer limits"

    def quick_mean(self) -> None:
        return None

    def unweighted_average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        if ar is not DOUBLE:
            raise AccuracyError(
                "an average over outer limits is computed only in floats, to 1e-10: for more "
                "digits, give levels, or ask for exact probabilities"
            )
        return _refined_average(self.model, measure, _DIGITS)

    def rough_probabilities(self, kind: Kind, steps: Sequence[int], digits: float) -> list[float]:
        def measure(given: ConditionalRunLength) -> list[Number]:
            return [*given.probabilities(DOUBLE, kind, steps), 1]

        totals, _ = _refined_average(self.model, measure, min(digits, _DIGITS))
        return list(totals[:-1] / totals[-1])  # the last is the chance of lasting until the change

    def least_survival(self, bits: int) -> float:
        return 0.0

    def typical(self, ar: Arithmetic) -> Array:
        model = self.model
        orders = [side.order for side in model.sides] + [model.outer] * len(model.sides)
        limits = []
        for side, order in zip(model.sides * 2, orders, strict=True):
            mean = ar.array([order]) / (model.m + 1)
            limits.append(model.at_limit(ar, side.level(mean, 1 - mean)))
        return log_excess(ar, model, *limits)


def _refined_average(
    model: PrecedenceModel, measure: Measure, digits: float
) -> tuple[Floats, float]:
    """The averages by ever larger rules, and the digits to which the last two agree."""
    tolerance = 10.0**-digits
    # A normal density falls by the digits at the first term, and 1.5 more allow for the shell.
    radius = math.sqrt(2 * math.log(10) * digits) + 1.5
    step = _FIRST_STEP * math.sqrt(_DIGITS / max(digits, 3))
    last = None
    while radius <= _MAX_RADIUS:
        totals, shell = _BallRule(model, step, radius).sums(measure)
        if not (np.isfinite(totals).all() and totals.min() > _LEAST_AVERAGE):
            break
        # What lies beyond the shell is a small part of what lies in it.
        if (shell > 3 * tolerance * totals).any():
            share = min(float((shell / totals).max()), 0.1)
            radius = 0.5 + radius * math.sqrt(math.log(tolerance) / math.log(share))
            last = None
            continue
        if last is not None:
            change = float(abs(last / totals - 1).max())
            if change <= tolerance:
                return totals, -math.log10(max(change, 1e-13))  # rounding leaves 13 digits
        last, step = totals, step * _REFINEMENT
    raise AccuracyError(
        "the average over the outer limits rests on reference samples that are too rare to "
        "compute with: a moment may be near to diverging, so go by the median"
    )


class _BetaNodes(NamedTuple):
    """Nodes for one limit, in a row for each place of the limits that it depends on."""

    beyond: Floats
    """The limit's level, counted from its own end."""
    within: Floats
    """1 less that."""
    squares: Floats
    """z^2, less twice the logarithm of the chance of the node's piece. It sets the weight."""


class _BallRule:
    """The trapezoid rule of some step, on the nodes within some radius."""

    def __init__(self, model: PrecedenceModel, step: float, radius: float) -> None:
        self._model, self._step, self._radius = model, step, radius
        count = math.floor(radius / step)
        self._z = step * np.arange(-count, count + 1)
        self._kinks = model.change.kinks(DOUBLE)

    def sums(self, measure: Measure) -> tuple[Floats, Floats]:
        """The averages, and the part of them from the outermost unit of the radius."""
        model = self._model
        totals: Array = np.zeros(1)
        shell: Array = np.zeros(1)
        mass = 0.0
        for limits, squares in self._batches():
            weights = np.exp(-squares / 2)
            terms = model.measured(DOUBLE, measure, limits) * weights
            totals = totals + terms.sum(axis=1)
            shell = shell + terms[:, squares > (self._radius - 1) ** 2].sum(axis=1)
            mass += weights.sum()
        return totals / mass, shell / mass

    def _batches(self) -> Iterator[tuple[list[PointLevel], Floats]]:
        """The limits at some of the nodes, the inner ones first, and each node's squared radius."""
        model, outer = self._model, self._model.outer
        assert outer
        inner, squares = self._inner_limits()
        self._check_size(squares)
        per_row = (len(self._z) * (len(self._kinks) + 1)) ** len(inner)
        for rows in np.array_split(
            np.arange(len(squares)), min(len(squares), 1 + len(squares) * per_row // _NODES_AT_ONCE)
        ):
            here = [(beyond[rows], within[rows]) for beyond, within in inner]
            outers = [
                self._nodes(side, outer, side.order - outer, room)
                for side, room in zip(model.sides, here, strict=True)
            ]
            total = squares[rows, None] + outers[0].squares
            if len(outers) == 2:
                total = total[:, :, None] + outers[1].squares[:, None, :]
            kept = total <= self._radius**2
            row, *columns = np.nonzero(kept)
            limits = [
                select(model.at_limit(DOUBLE, side.level(*level)), row)
                for side, level in zip(model.sides, here, strict=True)
            ]
            for side, nodes, column in zip(model.sides, outers, columns, strict=True):
                chances = model.at_limit(DOUBLE, side.level(nodes.beyond, nodes.within))
                limits.append(select(chances, (row, column)))
            if len(row):
                yield limits, total[kept]

    def _check_size(self, squares: Floats) -> None:
        """Refuse a rule that would take too long. Each inner node has a disc of outer ones."""
        model = self._model
        lines = 2 * np.sqrt(self._radius**2 - squares) / self._step
        nodes = (lines ** len(model.sides)).sum()
        if nodes * (model.shape.move_count + _MOVES_PER_NODE) > _MAX_WORK:
            raise AccuracyError(
                f"the average over the outer limits would take {nodes:,.0f} chains of "
                f"{len(model.shape)} states: use simulate"
            )

    def _inner_limits(self) -> tuple[list[Levels], Floats]:
        """Each inner limit's `beyond` and `within` at their nodes, and the squared radii."""
        model, first = self._model, self._model.sides[0]
        everything = np.ones(1), np.zeros(1)
        nodes = self._nodes(first, first.order, model.m + 1 - first.order, everything)
        beyond, within, squares = (part[nodes.squares <= self._radius**2] for part in nodes)
        if len(model.sides) == 1:
            return [(beyond, within)], squares
        second = model.sides[1]
        nodes = self._nodes(second, second.order, model.spacings[1], (within, beyond))
        total = squares[:, None] + nodes.squares
        kept = total <= self._radius**2
        row, _ = np.nonzero(kept)
        return [(beyond[row], within[row]), (nodes.beyond[kept], nodes.within[kept])], total[kept]

    def _nodes(self, side: LimitSide, alpha: int, beta: int, room: Levels) -> _BetaNodes:
        """Nodes for a limit that takes a Beta(alpha, beta) share of the room at its own end.

        `room` has the size of that room and 1 less it, for each place of the other limits.
        """
        size, rest = room[0][:, None], room[1][:, None]
        kinks = np.array(sorted(side.beyond(kink) for kink in self._kinks))
        # Without kinks, the shares are the same in every row.
        cuts = np.minimum(kinks / size, 1) if len(kinks) else np.empty((1, 0))
        cuts = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, 1))
        below, above = special.betainc(alpha, beta, cuts), special.betaincc(alpha, beta, cuts)
        pieces = intervals(below, above)[:, :, None]
        lower_tail = below[:, :-1, None] + pieces * special.ndtr(self._z)
        upper_tail = above[:, 1:, None] + pieces * special.ndtr(-self._z)
        squares = (self._z**2 - 2 * np.log(pieces)).reshape(len(cuts), -1)

        # The quantile is found from the smaller tail, which has all its digits.
        is_low = (lower_tail < upper_tail).reshape(squares.shape)
        tail = np.minimum(lower_tail, upper_tail).reshape(squares.shape)
        is_used = squares <= self._radius**2
        first, second = np.where(is_low, alpha, beta), np.where(is_low, beta, alpha)
        from_end = np.full(squares.shape, 0.5)
        from_end[is_used] = special.betaincinv(first[is_used], second[is_used], tail[is_used])
        share = np.where(is_low, from_end, 1 - from_end)
        unshared = np.where(is_low, 1 - from_end, from_end)
        beyond = size * share
        return _BetaNodes(beyond, rest + size * unshared, np.broadcast_to(squares, beyond.shape))
