"""What turns a sample into one number, and gives that number's law.

A subclass that is declared with a name, as in `class Range(Statistic, name="range")`, can be asked
for by that name in every chart and command.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar

from exactrl.files._samples import Samples
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._registry import require_free_name
from exactrl.numerics._types import Floats, Ints, Number
from exactrl.statistics._errors import TailRates
from exactrl.statistics._estimators import estimator
from exactrl.statistics._law import Moments, PointLaw

STATISTICS: dict[str, type["Statistic"]] = {}


@dataclass
class Statistic(ABC):
    """A statistic of samples of n.

    Its law is in standard units, which do not depend on the process's `center` and `sigma`. Those
    two are numbers, or arrays when many copies of a chart are simulated at once.
    """

    is_quick = False
    """Whether its in-control law and moments are sure to take no time to find."""
    n: int
    name: ClassVar[str]
    discrete: ClassVar[bool] = False
    """Whether it is a `Discrete`, whose values are whole numbers."""
    watches: ClassVar[str] = "shift"
    """The change that it is there to detect: "shift" or "scale"."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            require_free_name(name, cls, STATISTICS)
            cls.name = name
            STATISTICS[name] = cls
            statistic_of.cache_clear()  # it may hold a former class of this name

    @property
    @abstractmethod
    def label(self) -> str:
        """What is plotted, in words."""

    @abstractmethod
    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> PointLaw:
        """The plotted point's law after a change, given by the public arguments of these names."""

    @abstractmethod
    def plotted(self, samples: Floats, center: Number) -> Floats:
        """The value of each sample, which lies along the last axis, in the data's units."""

    @abstractmethod
    def units(self, center: Number, sigma: Number) -> tuple[Any, Any]:
        """Where the law's 0 is in the data's units, and how long its 1 is."""

    def check(self, name: str, values: Floats, samples: Samples | None = None) -> None:  # noqa: B027
        """Raise at the first value that the law cannot give. `samples` give their names."""

    def exact_law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> PointLaw:
        """The law for exact work, where the shift and the scale may be formulas."""
        raise AccuracyError(f"a chart of the {self.label} has no exact run length: use digits")

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        """The in-control mean and standard deviation, in the law's units."""
        return self.law().moments(ar)

    def errors(self, scale: float) -> TailRates:
        """The tails of the law when sigma is `scale` times what it was."""
        raise ValueError(
            f"a chart of the {self.label} is not computed with a reference: use simulate"
        )

    def center(self, reference: Floats) -> Any:
        """The estimate of the centre from Phase I samples, which are shaped (..., m, n)."""
        return reference.mean(axis=(-2, -1))

    def sigma(self, reference: Floats, name: str | None, index: Ints | None = None) -> Any:
        """The estimate of sigma by the named estimator. `index` numbers the samples, for gaps."""
        return estimator(name, reference.shape[-1])(reference, index)


@lru_cache(maxsize=256)
def statistic_of(text: str, n: int) -> Statistic:
    """The statistic spelled `name` or `name(a,b)`. The words in brackets are its further fields."""
    found = re.fullmatch(r"([a-z-]+)(?:\((.*)\))?", str(text).replace(" ", "").lower())
    if not found or found[1] not in STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(STATISTICS)}, not {text!r}")
    name, arguments = found.groups()
    kind = STATISTICS[name]
    words = arguments.split(",") if arguments else []
    parameters = [field.name for field in fields(kind)][1:]  # the first field is n
    if len(words) > len(parameters):
        usage = f"{name}({','.join(parameters)})" if parameters else name
        raise ValueError(f"statistic must be written {usage}, not {text!r}")
    return kind(n, *words)
