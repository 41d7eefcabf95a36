"""A recursion as a `Scheme`: its run length comes from Nystrom's method."""

from exactrl.numerics._precision import FLOAT, Precision
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral.nystrom._law import NystromLaw
from exactrl.solvers.integral.nystrom._recursion import Recursion
from exactrl.statistics._law import Continuous, Timeline

_FEWEST_DIGITS = 2  # two meshes could agree to fewer by chance


class RecursionScheme(Recursion, Scheme):
    """A scheme whose statistic is a recursion x' = carry(x) + increment."""

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        if not isinstance(points.final, Continuous):
            raise TypeError("this scheme has no computed run length for such points: use simulate")
        return RunLength(NystromLaw(self, points), precision)

    def law_to_digits(self, points: Timeline, digits: float | None) -> Law:
        law = self.run_length(points)._law
        if digits and isinstance(law, RefinedLaw):
            # Of the two meshes that are compared, the one that is used is a digit better or more.
            law.digits = max(digits - 1, _FEWEST_DIGITS)
        return law

    def cheaper_with_fewer_digits(self, points: Timeline) -> bool:
        return True
