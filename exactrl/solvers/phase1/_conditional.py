"""The distribution, over reference samples, of a precedence chart's conditional ARL.

The conditional ARL falls as the lower limit u rises and rises with the upper limit v. For each u
it therefore exceeds c when v is above one root, and the chance of that is a beta tail: what is
left is an integral over u.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level, bulk, level_at, over_one, place_of
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import rising_root
from exactrl.plots._figures import draw_distribution
from exactrl.runlength._distribution import RunLength, elementwise, is_infinite
from exactrl.solvers.phase1._average import average
from exactrl.solvers.phase1._law import PrecedenceLaw, upper_given_lower
from exactrl.solvers.phase1._model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConditionalARL:
    """The ARL that a user gets from their own reference sample, as a random variable.

    `Precedence.conditional_arl` makes these. The methods are those of `scipy.stats`, take arrays
    and keep the promises of `RunLength`.
    """

    def __init__(self, model: Model, precision: Precision = FLOAT) -> None:
        self._model = model
        self._law = PrecedenceLaw(model)
        self._precision = precision

    def cdf(self, arl: Any) -> Any:
        """The share of reference samples whose ARL is at most `arl`."""
        return self._each(lambda point: self._share(point, above=False), arl)

    def sf(self, arl: Any) -> Any:
        """The share of reference samples whose ARL is more than `arl`."""
        return self._each(lambda point: self._share(point, above=True), arl)

    def ppf(self, q: Any) -> Any:
        """The ARL that a share `q` of reference samples fall short of, for 0 < q < 1."""
        return self._each(lambda point: self._quantile(real("q", point, above=0, below=1)), q)

    def median(self) -> Any:
        """The ARL that half of all reference samples fall short of."""
        return self.ppf(Fraction(1, 2))

    def mean(self) -> Any:
        """The unconditional ARL."""
        return RunLength(self._law, self._precision).mean()

    def var(self) -> Any:
        """The variance of the ARL among reference samples."""
        return self._spread(lambda variance: variance)

    def std(self) -> Any:
        """The standard deviation of the ARL among reference samples."""
        return self._spread(np.sqrt)

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the distribution function from its 0.5% to its 99% point; `label` names it."""
        quick = ConditionalARL(self._model)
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
        return "<ConditionalARL of a precedence chart>"

    def _each(self, function: Callable[[Any], Any], points: Any) -> Any:
        return elementwise(self._precision, lambda given: list(map(function, given)), points)

    def _spread(self, finish: Callable[[Number], Number]) -> Any:
        if not self._law.finite(2):
            return self._precision.constant(math.inf)
        least = self._law.shortest

        def work(ar: Arithmetic) -> list[Number]:
            mean = self._law.moments(ar, 1, least)[0][0]
            squares = average(
                ar, self._model, lambda chain: [(chain.moments(1, least)[0] - mean) ** 2], 1, 2
            )
            return [finish(squares[0][0])]

        return self._precision.compute(work)[0]

    def _share(self, arl: Any, above: bool) -> Any:
        if is_infinite(arl):
            return self._precision.constant((arl < 0) == above)
        excess = real("arl", arl) - self._law.shortest
        constant = self._law.longest() == self._law.shortest
        if excess <= 0 or constant:
            return self._precision.constant((constant and excess >= 0) != above)
        share = self._precision.compute(
            lambda ar: [self._chance(ar, np.log(ar.number(excess)), above)]
        )[0]
        return min(share, self._precision.constant(1))

    def _quantile(self, level: Fraction) -> Any:
        if self._law.longest() == self._law.shortest:
            return self._precision.constant(self._law.shortest)
        if FLOAT.compute(self._law.ends)[0] <= level:
            return self._precision.constant(math.inf)
        above = level > Fraction(1, 2)

        def work(ar: Arithmetic) -> list[Number]:
            target = ar.number(1 - level if above else level)

            def miss(points: Number, _: Number = None) -> Number:
                ratios = ar.array([self._chance(ar, point, above) for point in points]) / target
                return (1 - ratios if above else ratios - 1) / (1 + ratios)

            usual = [ar.array([bulk(self._model.m, order)[0]]) for order in self._model.orders]
            near = self._log_excess(ar, *(self._plotted(ar, u) for u in usual))
            near = near if abs(near[0]) < 600 else 0 * near
            stride = -0.5 if miss(near)[0] > 0 else 0.5
            while (miss(near + stride)[0] > 0) == (stride < 0):
                near, stride = near + stride, 2 * stride
                if abs(stride) > 600:
                    raise AccuracyError("the quantile is beyond the range of a float")
            ends = (near, near + stride) if stride > 0 else (near + stride, near)
            return [self._law.shortest + np.exp(rising_root(ar, miss, *ends, ar.aim + 2)[0])]

        return self._precision.compute(work)[0]

    def _plotted(self, ar: Arithmetic, u: Number) -> Level:
        return self._model.at(ar, level_at(u))

    def _log_excess(self, ar: Arithmetic, *limits: Level) -> Number:
        """log(conditional ARL - shortest run), kept finite."""
        excess = self._model.chain(*limits).moments(1, self._law.shortest)[0]
        huge = ar.number(10) ** (308 if ar is DOUBLE else 10_000)
        return np.log(np.where(excess < huge, np.where(excess > 1 / huge, excess, 1 / huge), huge))

    def _chance(self, ar: Arithmetic, target: Number, above: bool) -> Number:
        """The chance that `_log_excess` is above `target`, or that it is not."""
        model = self._model
        far = ar.array([700 if ar is DOUBLE else 700 + 10 * int(ar.aim)])
        if len(model.sides) == 1:
            sign = model.sides[0].sign
            root = rising_root(
                ar,
                lambda u, _: sign * (self._log_excess(ar, self._plotted(ar, u)) - target),
                -far,
                far,
            )
            return beta_tails(ar, model.counts[0], model.counts[1], *level_at(root))[
                above == (sign > 0)
            ][0]

        def solve(known: Number, sign: int) -> Number:
            """The upper (1) or lower (-1) limits that meet the target, given the other ones."""
            levels = self._plotted(ar, known)

            def miss(sought: Number, which: Number) -> Number:
                pair = (levels[0][which], levels[1][which]), self._plotted(ar, sought)
                return sign * (self._log_excess(ar, *pair[::sign]) - target)

            return rising_root(ar, miss, *(known, 0 * known + sign * far)[::sign])

        def given(u: Number) -> Number:
            u = np.clip(u, -far, far)
            v = solve(u, 1)
            chances = upper_given_lower(ar, model, level_at(u), level_at(v))[above]
            return np.where(v < far, chances, ar.number(not above))

        kinks = [place_of(level) for level in model.change.kinks(ar)]
        # The integrand also has a kink wherever the root passes one, or runs off to infinity.
        kinks += [u for u in solve(ar.array([*kinks, far[0]]), -1) if abs(u) < 600]
        return over_one(ar, model.m, model.counts[0], kinks, given)[0]
