"""The goal of a design, when the chart's parameters are to be estimated from Phase I.

There are two kinds. The run length averaged over Phase I samples may meet any usual goal. Or a
given share of those samples must each give an ARL0 of at least the target, which is the guaranteed
in-control performance of Gandy and Kvaloy (2013).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtr, ndtri

from exactrl.charts.classical._phase1 import Phase1, averaged
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._scheme import Scheme
from exactrl.solvers._target import Goal
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.statistics._dependence import DependentPoints, Points
from exactrl.statistics._statistic import Statistic

_CLOSE = 2e-11  # an average holds to about this, so a smaller excess counts as none
_LARGEST_SCORE = 8  # a share of 0 or 1 counts as this normal score, so that the excess is finite
_TINY = 1e-300
NO_DEPENDENT_PHASE1 = "on dependent data a run length is not averaged over Phase I: use simulate"


class Designed(Protocol):
    """What a goal needs to know of the chart that is being designed."""

    @property
    def _statistic(self) -> Statistic: ...


@dataclass(frozen=True)
class Phase1Goal(Goal):
    """A goal for known parameters, for the average over Phase I, or for a share of its samples."""

    phase1: Phase1 | None = None
    guarantee: float | None = None
    """The share of Phase I samples whose own ARL0 must reach the goal's value."""

    @classmethod
    def given(
        cls,
        arl0: float | None,
        median: int | None,
        quantile: Sequence[float] | None,
        reference: object,
        guarantee: float | None,
        estimate: str,
        estimator: str | None,
    ) -> Self:
        """The goal that the public arguments of these names describe."""
        goal, phase1 = cls.of(arl0, median, quantile), Phase1.of(reference, estimate, estimator)
        if guarantee is not None:
            if phase1 is None or goal.steps:
                raise ValueError("guarantee goes with arl0 and a reference, the size of Phase I")
            guarantee = float(real("guarantee", guarantee, low=1e-6, high=0.999999))
        return replace(goal, close=_CLOSE, phase1=phase1, guarantee=guarantee) if phase1 else goal

    def length(self, like: Designed, scheme: Scheme, points: Points) -> RunLength:
        """The in-control run length that the goal judges, for a scheme on a chart's statistic."""
        if isinstance(points, DependentPoints):
            if self.phase1:
                raise AccuracyError(NO_DEPENDENT_PHASE1)
            from exactrl.solvers._dependent_data import on_dependent_data

            return on_dependent_data(scheme, points, FLOAT)
        if self.phase1 is None:
            return scheme.run_length(points)
        return RunLength(averaged(like._statistic, scheme, points, 1.0, self.phase1))

    def excess(self, length: RunLength) -> float:
        """By how much a run length is too long, on a scale on which a search for the limit is easy.

        For a guarantee, that is the normal score of the share that is attained, less the goal's.
        """
        if self.guarantee is None:
            excess = super().excess(length)
            # The reciprocal of an average stays smooth up to where the average diverges.
            return -math.expm1(-excess) if self.phase1 and excess > 0 else excess
        law = length._law
        assert isinstance(law, UnconditionalLaw)
        target = math.log(max(self.value - law.shortest, _TINY))
        # The smaller of the two shares is computed, since it is the one that has all its digits.
        above = self.guarantee <= 0.5
        level = min(self.guarantee, 1 - self.guarantee)
        (share,) = FLOAT.compute(lambda ar: [law.share_once(ar, ar.number(target), above, level)])
        score = float(np.clip(ndtri(share), -_LARGEST_SCORE, _LARGEST_SCORE))
        attained = score if above else -score
        # Aim a hair high, so that the guarantee holds whichever way the last digit falls.
        return attained - float(ndtri(self.guarantee)) - 2 * self.close

    def describe(self, excess: float = 0) -> str:
        """In words, the goal, or what a run length with this excess attains."""
        if self.guarantee is not None:
            share = round(float(ndtr(ndtri(self.guarantee) + excess)), 6)
            return f"an ARL0 of {self.value:.7g} to a share {share:g} of Phase I samples"
        if self.phase1 and excess > 0:  # back from the scale of the reciprocal
            excess = -math.log(max(1 - excess, _TINY))
        return super().describe(excess)
