"""The laws of residuals, whose mean after a shift follows the fault signature."""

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
from exactrl.solvers.recursions._schemes import MAX_EARLY_STEPS, EWMAScheme
from exactrl.statistics._law import Gaussian, Timeline


class Signature(Timeline):
    final: Gaussian

    def __init__(self, model: Exact, shift: Constant, scale: Constant, start: str) -> None:
        self._model, self._shift = model, shift
        self._gain = sum(model.ar) / sum(model.ma)
        settled = real("shift", shift) * RATIONALS.fraction(self._gain)
        final = Gaussian(settled, scale, 1 / RATIONALS.fraction(model.sigma2))
        super().__init__(Gaussian(), final, start)

    def run_length(self, scheme: EWMAScheme, precision: Precision) -> RunLength:
        length = scheme.run_length(self, precision)
        length._law.method += ", following the fault signature"
        return length

    def early(self, ar: Arithmetic) -> Iterator[Gaussian]:
        if not self._shift:
            return
        yield (first := Gaussian(self._shift, self.final.scale, self.final.n))
        model, quiet, (size, sd), final = self._model, 0, first.moments(ar), self.final.moments(ar)
        # The response less its limit has the same denominator, and decays without cancelling.
        top = [
            a - self._gain * b for a, b in itertools.zip_longest(model.ar, model.ma, fillvalue=0)
        ]
        top = list(itertools.accumulate(top))[:-1]
        rest = response(ar, *([RATIONALS.convert(ar, c) for c in x] for x in (top, model.ma)))
        for t, part in enumerate(itertools.islice(rest, 1, None), 2):
            quiet = quiet + 1 if ar.magnitude(size * part / sd) < -ar.aim - 3 else 0
            if quiet > len(top):
                return
            if t > MAX_EARLY_STEPS:
                raise AccuracyError(
                    f"the fault signature does not settle in "
                    f"{MAX_EARLY_STEPS:,} steps: an MA root is "
                    "too near the unit circle"
                )
            yield Gaussian(final.mean + size * part, sd)
