"""The law of a plotted point when the chart itself chooses the size of each sample."""

from collections.abc import Mapping
from dataclasses import dataclass

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._types import Number, Values
from exactrl.statistics._law import Moments, PointLaw


@dataclass
class BySampleSize(PointLaw):
    """A law for each sample size. Taken as one law, it is that of the chart's own size `n`."""

    laws: Mapping[int, PointLaw]
    n: int

    @property
    def is_quick(self) -> bool:  # type: ignore[override]
        return all(law.is_quick for law in self.laws.values())

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        return self.laws[self.n].tails(ar, x)

    def moments(self, ar: Arithmetic) -> Moments:
        return self.laws[self.n].moments(ar)

    def mapped(self, offset: Number, factor: Number) -> "BySampleSize":
        """The offset is in deviations of a mean of n, so it counts for more in a larger sample."""
        one = 0 * offset + 1  # of the offset's own kind, so that a ball's root keeps its digits
        laws = {
            size: law.mapped(offset * sqrt(one * size / self.n), factor)
            for size, law in self.laws.items()
        }
        return BySampleSize(laws, self.n)


def by_size(law: PointLaw) -> Mapping[int | None, PointLaw]:
    """The law for each sample size, or under None if the size never changes."""
    return {**law.laws} if isinstance(law, BySampleSize) else {None: law}  # type: ignore[dict-item]
