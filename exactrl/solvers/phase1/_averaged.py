"""The unconditional run length: that of a user picked at random, with a Phase I of their own.

Given Phase I the limits are fixed, and the run length has a known law. Any moment or probability of
the unconditional run length is the average, over Phase I samples, of the conditional one.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.solvers._scheme import ConditionalRunLength, Measure

_LEAST_MOMENT = 1e-250  # a smaller one has lost terms to underflow


class UnconditionalLaw(Law):
    """Each kind of Phase I supplies the average, and the distribution of the conditional ARL.

    That distribution is handled on the scale log(conditional ARL - `shortest`), the log excess,
    which is smooth in the estimates and keeps the digits of an ARL that is close to its least.
    """

    account = (
        "The limits come from a Phase I sample, so each user has a different chart. The run length "
        "is found for given limits, and is then averaged over the Phase I samples that users might "
        "draw. The chart's conditional_arl gives the spread between users."
    )
    steps_per_call = 7  # most of the work is in making the conditional chains, not in their steps
    subject: str
    """Whose run length it is, in words."""
    rough: float | None = None
    """The digits to which the conditional ARL is taken, if not the arithmetic's."""

    @abstractmethod
    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        """The average of each of a measure's `functions`, and the digits to which they hold.

        `order` is that of the highest moment among them, or 0 if they are bounded.
        """

    @abstractmethod
    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        """The share of Phase I samples whose log excess is above a target, or else is not.

        Far below a `level` with which it is to be compared, it need have no right digits.
        """

    def share_once(self, ar: Arithmetic, target: Number, above: bool, level: float) -> Number:
        """The same, when no other share will be asked for."""
        return self.share(ar, target, above, level)

    @abstractmethod
    def typical(self, ar: Arithmetic) -> Array:
        """The log excess for a typical Phase I, in an array of one."""

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if ar.aim == math.inf:
            raise AccuracyError(
                f"{self.subject}'s moments are not rational: ask for them with digits"
            )
        values, digits = self.average(ar, lambda given: given.moments(order, skip), order, order)
        if ar is DOUBLE and values[0] < _LEAST_MOMENT and self.longest() > skip:
            raise Imprecise("a moment is below the range of a float")
        return list(values), digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        def chances(given: ConditionalRunLength) -> Sequence[Number]:
            return given.probabilities(ar, kind, steps)

        return list(self.average(ar, chances, len(steps), 0)[0])

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        if ar.aim == math.inf:
            raise AccuracyError(f"{self.subject}'s generating function is not rational")
        return self.average(ar, lambda given: [given.generating(z)], 1, 0)[0][0]
