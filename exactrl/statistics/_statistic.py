"""What turns a sample into one number, and gives that number's law."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import ClassVar

from exactrl.numerics._types import Floats
from exactrl.statistics._law import PointLaw

STATISTICS: dict[str, type["Statistic"]] = {}


@dataclass
class Statistic(ABC):
    """A statistic of samples of n. Its law is in units that are free of the process's."""

    n: int
    name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name = name
            STATISTICS[name] = cls

    @property
    @abstractmethod
    def label(self) -> str:
        """What is plotted, in words."""

    @abstractmethod
    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> PointLaw:
        """From the public arguments of these names."""

    @abstractmethod
    def plotted(self, samples: Floats) -> Floats:
        """The value of each sample, which lies along the last axis, in the data's units."""

    @abstractmethod
    def units(self, center: float, sigma: float) -> tuple[float, float]:
        """Where the law's 0 is in the data's units, and how long its 1 is."""


@lru_cache(maxsize=256)
def statistic_of(text: str, n: int) -> Statistic:
    """The statistic spelled `name` or `name(a,b)`. The words in brackets are its further fields."""
    found = re.fullmatch(r"([a-z-]+)(?:\((.*)\))?", str(text).replace(" ", "").lower())
    if not found or found[1] not in STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(STATISTICS)}, not {text!r}")
    kind, words = STATISTICS[found[1]], found[2].split(",") if found[2] else []
    if len(words) >= len(names := [field.name for field in fields(kind)]):
        usage = f"({','.join(names[1:])})" * (len(names) > 1)
        raise ValueError(f"statistic must be written {found[1]}{usage}, not {text!r}")
    return kind(n, *words)
