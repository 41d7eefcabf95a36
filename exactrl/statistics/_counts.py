"""What counts have in common: one number to a sample, and a mean that fixes their law."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from exactrl.files._samples import Samples
from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import is_formula, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import Formulas, in_arithmetic
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Floats, Formula, Ints, Number
from exactrl.statistics._lattice import Discrete, Lattice


@dataclass
class CountStatistic(Discrete):
    """A count whose law is fixed by its mean.

    In a change, `scale` multiplies the mean, and `shift` adds in-control standard deviations to it.
    The changed mean is a `Surd`, a + b sqrt(v), so that it is exact in every arithmetic.
    """

    is_quick = True
    label = "count"
    long_tailed: ClassVar[bool] = False
    """Whether its upper tail falls only geometrically, and so more slowly than a Poisson one."""

    def __post_init__(self) -> None:
        if self.n != 1:
            raise ValueError(f"n must be 1 for {self.name}, a count to a sample, not {self.n}")

    @property
    @abstractmethod
    def stated(self) -> Fraction | None:
        """The in-control mean, unless it is left for `monitor` to estimate."""

    @abstractmethod
    def spelling(self, mean: Fraction) -> str:
        """How a user would write this statistic with this mean, such as poisson(4)."""

    @abstractmethod
    def total(self, count: int | Fraction, mean: Surd) -> Lattice:
        """The law of the sum of so many counts, or of a part of one, if the sum has this mean."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Floats, shape: tuple[int, ...]) -> Ints:
        """Simulated counts with these means."""

    @cached_property
    def mean(self) -> Fraction:  # type: ignore[override]
        if self.stated is None:
            example = Fraction(50) if self.values[0] else Fraction(1, 2)
            raise ValueError(
                f"statistic needs its in-control mean here, as in {self.spelling(example)}: "
                "only monitor estimates it, from reference or center"
            )
        return self.stated

    @cached_property
    def variance(self) -> Fraction:  # type: ignore[override]
        return self.variance_at(self.mean)

    def moved(self, shift: Any, scale: Any) -> Surd:
        """The mean after a change."""
        if is_formula(shift) or is_formula(scale):
            shift, scale = (x if is_formula(x) else real("a change", x) for x in (shift, scale))
            return Surd(scale * self.mean, shift, self.variance)
        mean = Surd(self.mean * real("scale", scale, above=0), real("shift", shift), self.variance)
        if mean.sign(self.values[0]) < 0 or mean.sign(self.values[-1]) > 0:
            raise ValueError(
                f"shift {shift} and scale {scale} give {self.spelling(self.mean)} an impossible "
                f"mean, {float(mean):g}"
            )
        return mean

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        if type(dist) is not str or dist != "normal":
            raise ValueError(f"dist does not go with {self.name} counts: simulate a process")
        if type(shift) is type(scale) is int and (shift, scale) == (0, 1):
            return self._in_control
        return self.total(1, self.moved(shift, scale))

    @cached_property
    def _in_control(self) -> Lattice:
        return self.total(1, Surd(self.mean))

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples[..., 0]

    def fitted(self, reference: Samples | None, center: float | None) -> str:
        """This statistic's spelling once its mean is known.

        The mean is `center` if that is given, or else the stated one, or else the reference's.
        """
        mean = self.stated if center is None else real("center", center)
        if reference is not None:
            if reference.values.shape[1] != 1:
                raise ValueError("reference must have one count to a row")
            self.check("reference", reference.values, reference)
            if mean is None:
                mean = Fraction(int(reference.values.sum()), reference.values.size)
        if mean is None:
            mean = self.mean  # which raises the error that asks for one
        if not self.values[0] < mean < self.values[-1]:
            raise ValueError(f"the in-control mean is {mean}, so the counts could not vary")
        return self.spelling(mean)

    def check(self, name: str, values: Floats, samples: Samples | None = None) -> None:
        """Raise at the first value that cannot be such a count. `samples` give their names."""
        most = min(self.values[-1], 2**53)  # larger whole numbers are not all floats
        is_bad = (values < self.values[0]) | (values > most) | (values != np.floor(values))
        if not is_bad.any():
            return
        first = int(is_bad.argmax())
        value = float(values.flat[first])
        if value < 0:
            fault = "negative"
        elif value < self.values[0]:
            fault = "below 1, though the trial with the event counts too"
        elif value > most:
            fault = f"above {most:,}"
        else:
            fault = "not whole"
        place = "" if samples is None else f" in sample {samples.name_of(first)}"
        raise ValueError(f"{name} must be counts, but {value:.15g}{place} is {fault}")


def is_symbolic(value: Surd) -> bool:
    """Whether a mean depends on a shift or a scale that is a formula."""
    return is_formula(value.a) or is_formula(value.b)


def evaluated(ar: Arithmetic, value: Surd | Formula) -> Any:
    """A parameter as a number of an arithmetic. An exact one must have all of its symbols."""
    if isinstance(value, Surd) and ar.aim < math.inf and not is_symbolic(value):
        return value.number(ar)
    formula = value.formula() if isinstance(value, Surd) else value
    unknown = set(Formulas.of([formula]).generators) - set(getattr(ar, "generators", ()))
    if unknown and ar.aim == math.inf:
        raise AccuracyError("this has no formula: it needs exact=True, and no reference")
    return in_arithmetic(ar, formula)
