"""The distribution, over reference samples, of the conditional ARL."""

import math
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Concatenate, Generic, Protocol, cast, overload

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Constant, Digits, Result
from exactrl.plots._figures import draw_distribution
from exactrl.runlength._distribution import RunLength, T, elementwise, is_infinite
from exactrl.runlength._overloads import P
from exactrl.runlength._portable import Portable
from exactrl.solvers.phase1._averaged import Averaged

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOO_FAR = "the quantile is beyond the range of a float"


class ConditionalARL(Portable, Generic[T]):
    """The ARL that a user gets from their own reference sample, as a random variable.

    Charts make these with `conditional_arl`. The methods are those of `scipy.stats`, take arrays
    and keep the promises of `RunLength`.
    """

    def __init__(self: "ConditionalARL[Any]", law: Averaged, precision: Precision = FLOAT) -> None:
        self._law = law
        self._precision = precision

    @overload
    def cdf(self, arl: Constant | np.number) -> T: ...
    @overload
    def cdf(self, arl: Iterable[object]) -> Array: ...
    def cdf(self, arl: object) -> T | Array:
        """The share of reference samples whose ARL is at most `arl`."""
        return self._each(lambda point: self._share(point, above=False), arl)

    @overload
    def sf(self, arl: Constant | np.number) -> T: ...
    @overload
    def sf(self, arl: Iterable[object]) -> Array: ...
    def sf(self, arl: object) -> T | Array:
        """The share of reference samples whose ARL is more than `arl`."""
        return self._each(lambda point: self._share(point, above=True), arl)

    @overload
    def ppf(self, q: Constant | np.number) -> T: ...
    @overload
    def ppf(self, q: Iterable[object]) -> Array: ...
    def ppf(self, q: object) -> T | Array:
        """The ARL that a share `q` of reference samples fall short of, for 0 < q < 1."""
        return self._each(lambda point: self._quantile(real("q", point, above=0, below=1)), q)

    def median(self) -> T:
        """The ARL that half of all reference samples fall short of."""
        return self.ppf(Fraction(1, 2))

    def mean(self) -> T:
        """The unconditional ARL."""
        return RunLength(self._law, self._precision).mean()

    def var(self) -> T:
        """The variance of the ARL among reference samples."""
        return self._spread(lambda variance: variance)

    def std(self) -> T:
        """The standard deviation of the ARL among reference samples."""
        return self._spread(np.sqrt)

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the distribution function from its 0.5% to its 99% point; `label` names it."""
        quick: ConditionalARL[float] = ConditionalARL(self._law)
        reach = FLOAT.compute(self._law.ends)[0]
        if not reach:
            raise ValueError("there is nothing to draw: the conditional ARL is always infinite")
        arls = np.geomspace(quick.ppf(0.005 * reach), quick.ppf(0.99 * reach), 61)
        marks = {"median": quick.median(), "mean": quick.mean()}
        names = "conditional ARL", "share of reference samples with at most this ARL"
        ax = draw_distribution(ax, arls, quick.cdf(arls), marks, names, label)
        ax.set_xscale("log" if arls[-1] > 10 * arls[0] else "linear")
        return ax

    def __repr__(self) -> str:
        return f"<ConditionalARL of {self._law.subject}>"

    def _each(self, function: Callable[[object], T], points: object) -> T | Array:
        return elementwise(self._precision, lambda given: list(map(function, given)), points)

    def _spread(self, finish: Callable[[Number], Number]) -> T:
        if not self._law.finite(2):
            return self._precision.constant(math.inf)
        least = self._law.shortest

        def work(ar: Arithmetic) -> list[Number]:
            mean = self._law.moments(ar, 1, least)[0][0]
            squares = self._law.average(
                ar, lambda chain: [(chain.moments(1, least)[0] - mean) ** 2], 1, 2
            )
            return [finish(squares[0][0])]

        return self._precision.compute(work)[0]

    def _share(self, arl: Any, above: bool) -> T:
        if is_infinite(arl):
            return self._precision.constant((arl < 0) == above)
        excess = real("arl", arl, any_size=True) - self._law.shortest
        constant = self._law.longest() == self._law.shortest
        if excess <= 0 or constant:
            return self._precision.constant((constant and excess >= 0) != above)
        share: Any = self._precision.compute(
            lambda ar: [self._law.share(ar, np.log(ar.number(excess)), above)]
        )[0]
        return min(share, self._precision.constant(1))

    def _quantile(self, level: Fraction) -> T:
        if self._law.longest() == self._law.shortest:
            return self._precision.constant(self._law.shortest)
        if FLOAT.compute(self._law.ends)[0] <= level:
            return self._precision.constant(math.inf)
        above = level > Fraction(1, 2)

        def work(ar: Arithmetic) -> list[Number]:
            target = ar.number(1 - level if above else level)
            known: dict[Hashable, Number] = {}

            def share(point: Number) -> Number:
                if (key := point if ar is DOUBLE else point.mid().man_exp()) not in known:
                    known[key] = self._law.share(ar, point, above, float(target))
                return known[key]

            def miss(points: Number, _: Number = None) -> Number:
                ratios = ar.array(list(map(share, points))) / target
                return (1 - ratios if above else ratios - 1) / (1 + ratios)

            near = self._law.typical(ar)
            near = near if abs(near[0]) < 600 else 0 * near
            stride = -0.5 if miss(near)[0] > 0 else 0.5
            while (miss(near + stride)[0] > 0) == (stride < 0):
                near, stride = near + stride, 2 * stride
                if abs(stride) > 600:
                    raise AccuracyError(_TOO_FAR)
            ends = (near, near + stride) if stride > 0 else (near + stride, near)
            root = rising_root(ar, miss, *ends, (self._law.rough or ar.aim) + 2)[0]
            if ar is DOUBLE and root > 709:  # where logarithms of overflows are held
                raise AccuracyError(_TOO_FAR)
            return [self._law.shortest + np.exp(root)]

        return self._precision.compute(work)[0]


class _Method(Protocol[P]):
    @overload
    def __call__(self, *args: Any, digits: int, **kwargs: Any) -> ConditionalARL[Digits]: ...
    @overload
    def __call__(self, *args: Any, digits: int | None, **kwargs: Any) -> ConditionalARL[Result]: ...
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> ConditionalARL[float]: ...


def by_digits(method: Callable[Concatenate[Any, P], ConditionalARL]) -> _Method[P]:
    """As `by_precision`, for a `conditional_arl`."""
    return cast("_Method[P]", method)
