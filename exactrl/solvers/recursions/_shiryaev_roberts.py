"""The chart of Shiryaev (1963) and Roberts (1966), as a recursion.

Its statistic is R' = (1 + R) exp(2k (Y - k)), where the second factor is the likelihood ratio of a
shift by 2k in a normal mean. It signals above h. On the scale x = log R that is

    x' = log(1 + exp x) + 2k (Y - k).
"""

import math
from dataclasses import dataclass

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import log, log1p
from exactrl.numerics._types import Constant, Number
from exactrl.solvers.integral.nystrom._state_space import LogStateSpace, StateSpace
from exactrl.solvers.recursions._scheme import RecursionScheme


@dataclass
class ShiryaevRobertsScheme(RecursionScheme):
    """A Shiryaev-Roberts chart. Its limit `h` and its `start` are values of R."""

    k: Constant
    h: Constant
    start: Constant
    sign: int = 1

    def increment_maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        k = self.sign * ar.decimal(self.k)
        return [(k, 2 * k)]

    def carried_starts(self, ar: Arithmetic) -> list[Number]:
        return [log1p(ar.decimal(self.start))]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        return [LogStateSpace(-math.inf, log(ar.decimal(self.h)), reflecting=True)]
