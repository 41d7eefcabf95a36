"""A conditional run length, averaged over Phase I samples."""

import math
from abc import abstractmethod
from collections.abc import Sequence

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.solvers._scheme import ConditionalRunLength, Measure


class Averaged(Law):
    """Each kind of Phase I supplies the average, and the distribution of the conditional ARL."""

    steps_per_call = 7
    subject: str
    """Whose run length it is, in words."""
    rough: float | None = None
    """The digits to which the conditional ARL is taken, if not the arithmetic's."""

    @abstractmethod
    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        """The averages and their digits. `order` is that of the highest moment, or 0 if none."""

    @abstractmethod
    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        """The chance that log(conditional ARL - `shortest`) is above a target, or is not.

        Far below a `level` with which it is to be compared, it need have no right digits.
        """

    def share_once(self, ar: Arithmetic, target: Number, above: bool, level: float) -> Number:
        """The same, when no other share will be asked for."""
        return self.share(ar, target, above, level)

    @abstractmethod
    def typical(self, ar: Arithmetic) -> Number:
        """That logarithm for a typical Phase I, in an array of one."""

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if ar.aim == math.inf:
            raise AccuracyError(
                f"{self.subject}'s moments are not rational: ask for them with digits"
            )
        values, digits = self.average(ar, lambda given: given.moments(order, skip), order, order)
        if ar is DOUBLE and values[0] < 1e-250 and self.longest() > skip:
            raise Imprecise("a moment is below the range of a float")
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        def chances(given: ConditionalRunLength) -> Sequence[Number]:
            return given.probabilities(ar, kind, steps)

        return self.average(ar, chances, len(steps), 0)[0]

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        if ar.aim == math.inf:
            raise AccuracyError(f"{self.subject}'s generating function is not rational")
        return self.average(ar, lambda given: [given.generating(z)], 1, 0)[0][0]
