"""The laws of a model's residuals after the process mean shifts.

The residuals are the data passed through the filter Phi(B) / Theta(B). They stay independent and
normal, but their mean follows the filter's response to a step, which is called the fault signature.
It starts at the whole shift, and settles at the shift times the filter's gain Phi(1) / Theta(1).
"""

import itertools
from collections.abc import Iterator

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Constant
from exactrl.processes._arma import Exact
from exactrl.processes._filters import response
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.integral.nystrom._recursion import MAX_EARLY_STEPS
from exactrl.solvers.recursions._ewma import EWMAScheme
from exactrl.statistics._law import Gaussian, Timeline

# The signature has settled once it is within this many digits beyond the aim of its limit, since
# what is left of it still adds up over many points.
_GUARD_DIGITS = 3


class FaultSignature(Timeline):
    """The law of each residual after the shift, in standard deviations of the innovations."""

    final: Gaussian

    def __init__(
        self, model: Exact, shift: Constant, scale: Constant, start: str, tau: int
    ) -> None:
        self._model, self._shift = model, shift
        self._gain = sum(model.ar) / sum(model.ma)
        settled = real("shift", shift) * RATIONALS.fraction(self._gain)
        # A Gaussian's mean is its shift times the root of n, which here divides it by sigma.
        final = Gaussian(settled, scale, n=1 / RATIONALS.fraction(model.sigma2))
        super().__init__(Gaussian(), final, start, tau)

    def run_length(self, scheme: EWMAScheme, precision: Precision) -> RunLength:
        length = scheme.run_length(self, precision)
        length._law.method += ", following the fault signature"
        return length

    @property
    def is_quick(self) -> bool:
        return not (self._shift or self.delayed)

    def early(self, ar: Arithmetic) -> Iterator[Gaussian]:
        """The laws of the residuals until their mean has settled."""
        if not self._shift:
            return
        first = Gaussian(self._shift, self.final.scale, self.final.n)
        yield first
        shift, sd = first.moments(ar)
        settled = self.final.moments(ar).mean
        # The step response less its limit is the impulse response of
        # (Phi - gain Theta) / ((1 - B) Theta). In that form it decays without cancelling. The
        # numerator vanishes at 1, so its partial sums divide it by 1 - B.
        pairs = itertools.zip_longest(self._model.ar, self._model.ma, fillvalue=0)
        quotient = list(itertools.accumulate(a - self._gain * b for a, b in pairs))[:-1]
        numerator = [RATIONALS.convert(ar, c) for c in quotient]
        denominator = [RATIONALS.convert(ar, c) for c in self._model.ma]
        transients = itertools.islice(response(ar, numerator, denominator), 1, None)
        negligible_in_a_row = 0
        for t, transient in enumerate(transients, 2):
            negligible = ar.magnitude(shift * transient / sd) < -ar.aim - _GUARD_DIGITS
            negligible_in_a_row = negligible_in_a_row + 1 if negligible else 0
            if negligible_in_a_row > len(numerator):  # the filter remembers no further back
                return
            if t > MAX_EARLY_STEPS:
                raise AccuracyError(
                    f"the fault signature does not settle in "
                    f"{MAX_EARLY_STEPS:,} steps: an MA root is "
                    "too near the unit circle"
                )
            yield Gaussian(settled + shift * transient, sd)
