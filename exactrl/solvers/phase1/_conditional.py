"""The distribution, over reference samples, of the conditional ARL.

The average over Phase I supplies the share of samples whose ARL is above a value. A quantile is a
root of that share, and is sought on the scale of the log excess, log(ARL - the shortest run
length).
"""

import math
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Concatenate, Generic, Protocol, cast, overload

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import DRAWING
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._elementary import exp, log, sqrt
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Constant, Digits, Number, Result
from exactrl.plots._figures import draw_distribution, entitle
from exactrl.runlength._distribution import RunLength, T, elementwise, is_infinite
from exactrl.runlength._overloads import P
from exactrl.runlength._portable import Portable
from exactrl.solvers._scheme import ConditionalRunLength
from exactrl.solvers.phase1._averaged import UnconditionalLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOO_FAR = "the quantile is beyond the range of a float"
_FIRST_STRIDE = 0.5  # in the log excess, about one standard deviation for a usual Phase I
_FARTHEST = 600  # a longer stride, or a first guess further out, would overflow
_LARGEST_LOG = 709  # of a float; conditional ARLs that overflow are held there
_PLOT_ENDS, _PLOT_POINTS = (0.005, 0.99), 61


class ConditionalARL(Portable, Generic[T]):
    """The distribution of the ARL among users who each set limits from their own Phase I.

    A chart's `conditional_arl` returns it. The methods are named as in `scipy.stats`, take arrays,
    and are as accurate as those of `RunLength`.
    """

    def __init__(
        self: "ConditionalARL[Any]", law: UnconditionalLaw, precision: Precision = FLOAT
    ) -> None:
        self._law = law
        self._precision = precision

    @overload
    def cdf(self, arl: Constant | np.number) -> T: ...
    @overload
    def cdf(self, arl: Iterable[object]) -> Array: ...
    def cdf(self, arl: object) -> T | Array:
        """The probability that a user's ARL is at most `arl`.

        Parameters
        ----------
        arl
            An average run length, or an array of them.
        """
        return self._each(lambda point: self._share(point, above=False), arl)

    @overload
    def sf(self, arl: Constant | np.number) -> T: ...
    @overload
    def sf(self, arl: Iterable[object]) -> Array: ...
    @documented(cdf)
    def sf(self, arl: object) -> T | Array:
        """The probability that a user's ARL is more than `arl`."""
        return self._each(lambda point: self._share(point, above=True), arl)

    @overload
    def ppf(self, q: Constant | np.number) -> T: ...
    @overload
    def ppf(self, q: Iterable[object]) -> Array: ...
    def ppf(self, q: object) -> T | Array:
        """A quantile: the ARL that a user falls short of with probability q.

        Parameters
        ----------
        q
            A probability above 0 and below 1, or an array of them.
        """
        return self._each(lambda point: self._quantile(real("q", point, above=0, below=1)), q)

    def median(self) -> T:
        """The ARL that half of all users fall short of."""
        return self.ppf(Fraction(1, 2))

    def mean(self) -> T:
        """The mean of the users' ARLs, which is the unconditional ARL."""
        return RunLength(self._law, self._precision).mean()

    def var(self) -> T:
        """The variance of the ARL among users."""
        return self._spread(lambda variance: variance)

    def std(self) -> T:
        """The standard deviation of the ARL among users."""
        return self._spread(sqrt)

    @documented(DRAWING)
    def plot(
        self, ax: "Axes | None" = None, *, label: str | None = None, title: str | None = None
    ) -> "Axes":
        """Draw the distribution function from its 0.5% to its 99% point, and return the axes."""
        quick: ConditionalARL[float] = ConditionalARL(self._law)
        finite_share = FLOAT.compute(self._law.ends)[0]
        if not finite_share:
            raise ValueError("there is nothing to draw: the conditional ARL is always infinite")
        first, last = (quick.ppf(level * finite_share) for level in _PLOT_ENDS)
        arls = np.geomspace(first, last, _PLOT_POINTS)
        marks = {"median": quick.median(), "mean": quick.mean()}
        names = "conditional ARL", "share of reference samples with at most this ARL"
        ax = draw_distribution(ax, arls, quick.cdf(arls), marks, names, label)
        ax.set_xscale("log" if arls[-1] > 10 * arls[0] else "linear")
        return entitle(ax, title, "Distribution of the ARL over Phase I data sets")

    def __repr__(self) -> str:
        return f"<ConditionalARL of {self._law.subject}>"

    def _each(self, function: Callable[[object], T], points: object) -> T | Array:
        return elementwise(self._precision, lambda given: list(map(function, given)), points)

    def _spread(self, finish: Callable[[Number], Number]) -> T:
        """A function of the variance, which is averaged about the mean so that nothing cancels."""
        law = self._law
        if not law.finite(2):
            return self._precision.constant(math.inf)

        def work(ar: Arithmetic) -> list[Number]:
            (mean,), _ = law.moments(ar, 1, law.shortest)

            def squared_deviation(run: ConditionalRunLength) -> list[Number]:
                return [(run.moments(1, law.shortest)[0] - mean) ** 2]

            (variance,), _ = law.average(ar, squared_deviation, 1, 2)
            return [finish(variance)]

        return self._precision.compute(work)[0]

    def _share(self, arl: Any, above: bool) -> T:
        """The share of reference samples whose ARL is above `arl`, or else is at most that."""
        law, constant = self._law, self._precision.constant

        def certain(are_all_above: bool) -> T:
            return constant(1 if are_all_above == above else 0)

        if is_infinite(arl):
            return certain(arl < 0)
        excess = real("arl", arl, any_size=True) - law.shortest
        if law.longest() == law.shortest:  # every run has the same length
            return certain(excess < 0)
        if excess <= 0:
            return certain(True)
        share: Any
        (share,) = self._precision.compute(
            lambda ar: [law.share(ar, log(ar.number(excess)), above)]
        )
        return min(share, constant(1))

    def _quantile(self, level: Fraction) -> T:
        law = self._law
        if law.longest() == law.shortest:
            return self._precision.constant(law.shortest)
        finite_share = FLOAT.compute(law.ends)[0]
        if finite_share <= level:
            return self._precision.constant(math.inf)
        return self._precision.compute(lambda ar: [_solve_quantile(ar, law, level)])[0]


def _solve_quantile(ar: Arithmetic, law: UnconditionalLaw, level: Fraction) -> Number:
    """The ARL that a share `level` fall short of. Strides double until they bracket it."""
    above = level > Fraction(1, 2)  # the smaller tail is the one that has all its digits
    wanted = ar.number(1 - level if above else level)
    known: dict[Hashable, Number] = {}

    def share(log_excess: Any) -> Number:
        key = log_excess if ar is DOUBLE else log_excess.mid().man_exp()  # a ball has no hash
        if key not in known:
            known[key] = law.share(ar, log_excess, above, float(wanted))
        return known[key]

    def miss(points: Array, _: object = None) -> Array:
        """This rises with the log excess from -1 to 1, and is 0 at the quantile."""
        ratios = ar.array([share(point) for point in points]) / wanted
        return (1 - ratios if above else ratios - 1) / (1 + ratios)

    near = law.typical(ar)
    if not abs(near[0]) < _FARTHEST:
        near = 0 * near
    is_too_high = miss(near)[0] > 0
    stride = -_FIRST_STRIDE if is_too_high else _FIRST_STRIDE
    while (miss(near + stride)[0] > 0) == is_too_high:
        near, stride = near + stride, 2 * stride
        if abs(stride) > _FARTHEST:
            raise AccuracyError(_TOO_FAR)
    low, high = (near + stride, near) if is_too_high else (near, near + stride)
    root = rising_root(ar, miss, low, high, (law.rough or ar.aim) + 2)[0]
    if ar is DOUBLE and root > _LARGEST_LOG:
        raise AccuracyError(_TOO_FAR)
    return law.shortest + exp(root)


class _ConditionalArlMethod(Protocol[P]):
    """A method `conditional_arl`, whose results are floats unless `digits` is given."""

    @overload
    def __call__(self, *args: Any, digits: int, **kwargs: Any) -> ConditionalARL[Digits]: ...
    @overload
    def __call__(self, *args: Any, digits: int | None, **kwargs: Any) -> ConditionalARL[Result]: ...
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> ConditionalARL[float]: ...


def by_digits(method: Callable[Concatenate[Any, P], ConditionalARL]) -> _ConditionalArlMethod[P]:
    """Tell type checkers how the type of the results follows `digits`. It changes nothing else."""
    return cast("_ConditionalArlMethod[P]", method)
