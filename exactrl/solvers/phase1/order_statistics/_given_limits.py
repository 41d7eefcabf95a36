"""The chances of a precedence chart's letters when its limits are given, and not averaged over."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Number
from exactrl.processes._distributions import ProcessChange
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel


@dataclass(frozen=True, eq=False)
class GivenLimits:
    """Limits and a law of the data. Called with an arithmetic, it gives what `Trials` takes."""

    model: PrecedenceModel
    change: ProcessChange
    points: Sequence[Fraction]
    """All the limits, from the lowest up."""
    are_levels: bool
    """Whether the points are values of the in-control distribution function, and not of data."""

    def __call__(self, ar: Arithmetic) -> list[list[Number]]:
        model, change = self.model, self.change
        points = [self.points[place] for place in self._inner_first]
        if self.are_levels:
            levels = [change.levels(ar, ar.number(x), ar.number(1 - x)) for x in points]
        else:
            levels = [change.tails(ar, ar.number(x)) for x in points]
        return [model.chances(*(model.level_of_point(ar, level) for level in levels))]

    @property
    def _inner_first(self) -> Sequence[int]:
        """The places of the limits, in the order in which the model takes them."""
        if not self.model.outer:
            return range(len(self.points))
        if len(self.model.sides) == 2:
            return 1, 2, 0, 3
        return (1, 0) if self.model.a else (0, 1)
