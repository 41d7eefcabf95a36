"""The distribution of a run length: the one object that answers every question about it."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, overload

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import DRAWING
from exactrl.numerics._allowance import require_quick
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, turn
from exactrl.numerics._checks import choice, has_symbols, integer, real
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Array, Chance, Constant, Formula, Matrix, Number
from exactrl.plots._figures import draw_distribution, entitle
from exactrl.runlength._bounds import proved_bounds
from exactrl.runlength._check import FormulaCheck, compare, compare_numerically
from exactrl.runlength._costs import Cost
from exactrl.runlength._law import Kind, Law
from exactrl.runlength._portable import Portable
from exactrl.runlength._quantiles import quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from exactrl.runlength._explanation import Explanation

T = TypeVar("T", covariant=True)
MAX_MOMENT = 50
MAX_EXPLAINED = 300  # states, whose matrix already has 90,000 cells
_STEPS_AT_ONCE = 256  # of a law that holds an array for each step, which bounds its memory
_FLOAT_DIGITS = 13.5  # no float result is claimed to have more, since its inputs were rounded
_MOST_SURPLUS = 1  # digits beyond the aim in balls, since two rules may agree to more by luck
_PLOTTED_SHARE = 0.95  # of the runs
_PLOTTED_POINTS = 200  # evenly spaced; the first few are all drawn, since a pmf changes fast there


def elementwise(precision: Precision, function: Callable[[list[Any]], Any], points: object) -> Any:
    """Apply a function of a list to a scalar or an array, and give the result the same shape."""
    given = np.asarray(points, dtype=object)
    results = np.empty(given.size, dtype=float if precision.double else object)
    results[:] = function(given.ravel().tolist())
    return results.reshape(given.shape) if given.ndim else results.item()


def is_infinite(point: Any) -> bool:
    """Whether an argument, of whatever type, is plus or minus infinity."""
    try:
        return not isinstance(point, int | str) and math.isinf(point) and point == 2 * point
    except (TypeError, OverflowError):
        return False


class ChainView(Protocol):
    """What `chain` returns: a `MarkovChain`, whose own module must import this one."""

    N: Matrix
    C: Matrix
    start: Matrix
    states: tuple[str, ...]
    outcomes: tuple[str, ...]
    intervals: Any
    sizes: Any

    def run_length(
        self, *, start: str = ..., before: Any = ..., digits: int | None = ..., exact: bool = ...
    ) -> "RunLength": ...
    def to_latex(self) -> str: ...
    def plot(self, ax: "Axes | None" = ...) -> "Axes": ...
    def __len__(self) -> int: ...
    def _entries(self) -> list[Chance]: ...


class RunLength(Portable, Generic[T]):
    """The distribution of the run length T, the number of points up to the first signal.

    The point that signals is counted. A chart's `run_length` returns this object. Its methods are
    named as in `scipy.stats`, and take arrays.

    Results are floats with a relative error of at most 1e-10. If the run length was made with
    `digits`, they are `mpmath.mpf` numbers, and with `exact` they are SymPy objects. A result that
    cannot be computed so accurately raises `AccuracyError`.
    """

    def __init__(self: "RunLength[Any]", law: Law, precision: Precision = FLOAT) -> None:
        require_quick(law.is_quick)
        self._law = law
        self._precision = precision
        self._known: dict[Hashable, list[Any]] = {}
        """Results so far. The key of a moment is its order."""
        self._seen: dict[int, float] = {}
        """What the searches for quantiles have found out, as `quantile` describes."""

    @property
    def method(self) -> str:
        """How the distribution is obtained."""
        return self._law.method

    @property
    def error(self) -> T:
        """An estimate, on the safe side, of the absolute error of `mean()`."""
        if self._precision.exact or not self._law.finite(1):
            return self._precision.constant(0)
        return self._raw(1)[1] + self._law.bias if self._law.bias else self._raw(1)[1]

    def mean(self) -> T:
        """The average run length, ARL."""
        if self._precision is FLOAT and 1 not in self._known:
            quick = self._law.quick_mean()
            if quick is not None:
                self._known[1] = list(quick)
                return self._known[1][0]
        return self.moment(1)

    def moment(self, order: int) -> T:
        """The moment E[T^order] of the run length T. It is infinite if it diverges.

        Parameters
        ----------
        order
            The order of the moment, a whole number from 0 to 50.
        """
        order = integer("order", order, 0, MAX_MOMENT)
        if order == 0:
            return self._precision.constant(1)
        if not self._law.finite(order):
            self._known[order] = [self._infinity]
            return self._infinity
        return self._raw(order)[0]

    def bounds(self, digits: int = 10, *, of: str = "mean", at: object = None) -> tuple[Any, Any]:
        """Two numbers that are proved to enclose the ARL, or another figure.

        Where there is no proof, this raises `AccuracyError`. It never returns an estimate.

        Parameters
        ----------
        digits
            The number of digits to which the two numbers agree: their gap, relative to the figure,
            is below 10^-digits. They are floats for up to 14 digits of a run length in floats, and
            otherwise `mpmath.mpf` numbers.
        of
            The figure to enclose: "mean", "var", "std", "moment", "pmf", "cdf" or "sf".
        at
            The order of the moment, or the k of the probability.
        """
        return proved_bounds(self._law, digits, of, at, floats=self._precision.double)

    def ats(self, *, adjusted: bool = False) -> T:
        """The average time to signal: the expected total of the intervals between samples.

        It includes the interval before the first sample.

        Parameters
        ----------
        adjusted
            Let the change come at a random time within that first interval, and count the time from
            the change.
        """
        return self._total("interval", bool(adjusted))

    def anos(self) -> T:
        """The average number of observations to signal: the expected total of the sample sizes."""
        return self._total("size", False)

    def total(self, rewards: object) -> T:
        """The expected total of a reward up to the signal, for the run length of a finite chain.

        Parameters
        ----------
        rewards
            What each point earns, according to the state in which it is taken. Give a number or a
            SymPy expression for each of the `MarkovChain`'s states, or a dict by their labels, in
            which 0 may be left out. For a chart, the states are those of `chain()`.
        """
        raise TypeError(f"this law is not that of one finite chain: {self.method}")

    def var(self) -> T:
        """The variance of the run length."""
        return self._spread(root=False)

    def std(self) -> T:
        """The standard deviation of the run length, SDRL."""
        if self._precision.exact:
            import sympy

            with turn():  # SymPy sets mpmath's precision to find the sign of the variance
                return sympy.sqrt(self.var())
        return self._spread(root=True)

    @overload
    def pmf(self, k: Constant | np.number) -> T: ...
    @overload
    def pmf(self, k: Iterable[object]) -> Array: ...
    @overload
    def pmf(self, k: Formula) -> Formula: ...
    def pmf(self, k: object) -> T | Array | Formula:
        """P(T = k), the probability that the first signal comes at point k.

        Parameters
        ----------
        k
            A number of points, or an array of them. If the run length is `exact`, it may be a SymPy
            symbol, which gives a formula in k.
        """
        return self._probabilities("pmf", k)

    @overload
    def cdf(self, k: Constant | np.number) -> T: ...
    @overload
    def cdf(self, k: Iterable[object]) -> Array: ...
    @overload
    def cdf(self, k: Formula) -> Formula: ...
    @documented(pmf)
    def cdf(self, k: object) -> T | Array | Formula:
        """P(T <= k), the probability of a signal within the first k points."""
        return self._probabilities("cdf", k)

    @overload
    def sf(self, k: Constant | np.number) -> T: ...
    @overload
    def sf(self, k: Iterable[object]) -> Array: ...
    @overload
    def sf(self, k: Formula) -> Formula: ...
    @documented(pmf)
    def sf(self, k: object) -> T | Array | Formula:
        """P(T > k), the probability of no signal within the first k points.

        It is computed directly, so that a small probability keeps its digits.
        """
        return self._probabilities("sf", k)

    @overload
    def ppf(self, q: Constant | np.number) -> T: ...
    @overload
    def ppf(self, q: Iterable[object]) -> Array: ...
    def ppf(self, q: object) -> T | Array:
        """A quantile of the run length: the smallest k with P(T <= k) >= q.

        As in SciPy, `ppf(0)` is one less than the shortest possible run.

        Parameters
        ----------
        q
            A probability, or an array of them.
        """
        return self._quantiles(q, lambda level: level)

    @overload
    def isf(self, q: Constant | np.number) -> T: ...
    @overload
    def isf(self, q: Iterable[object]) -> Array: ...
    @documented(ppf)
    def isf(self, q: object) -> T | Array:
        """A quantile counted from the upper tail: the smallest k with P(T > k) <= q."""
        return self._quantiles(q, lambda level: 1 - level)

    def median(self) -> T:
        """The median run length."""
        self._known["median"] = [self.ppf(Fraction(1, 2))]
        return self._known["median"][0]

    @overload
    def pgf(self, z: Constant | np.number) -> T: ...
    @overload
    def pgf(self, z: Iterable[object]) -> Array: ...
    @overload
    def pgf(self, z: Formula) -> Formula: ...
    def pgf(self, z: object) -> T | Array | Formula:
        """The probability generating function, E[z^T].

        Parameters
        ----------
        z
            A number from 0 to 1, an array of them, or a SymPy symbol.
        """
        if has_symbols(z):
            return self._generating(self._with_symbol(z), z)

        def value(given: object) -> T:
            point = real("z", given, low=0, high=1)
            return self.cdf(math.inf) if point == 1 else self._generating(self._precision, point)

        return elementwise(self._precision, lambda points: list(map(value, points)), z)

    def causes(self, *, joint: bool = False) -> dict[Hashable, T]:
        """For each pattern or rule, the probability that it ends the run.

        Rules that fire at the same point each get the credit, so the sum may exceed 1.

        Parameters
        ----------
        joint
            Give instead the probability of each tuple of rules that fire together.
        """
        keys: list[Hashable] = []

        def work(ar: Arithmetic) -> list[Number]:
            chances = self._law.causes(ar)
            keys[:] = chances if joint else self._law.names
            if joint:
                return list(chances.values())
            return [sum(p for fired, p in chances.items() if name in fired) for name in keys]

        values = self._precision.compute(work)
        return dict(zip(keys, values, strict=True))

    def chain(self, *, apart: bool = False) -> "ChainView":
        """The smallest `MarkovChain` that has this run length, if a finite one has.

        Parameters
        ----------
        apart
            Give each cause of a signal its own absorbing state.
        """
        raise TypeError(f"this law is not that of one finite chain: {self.method}")

    def explain(self, limit: int = 12) -> "Explanation":
        """Show how the ARL is derived, as text to print or as the output of a notebook's cell.

        For a finite Markov chain it gives the states, the transition matrix, the equations, their
        solution and the ARL. Its attribute `arl` is then `mean()`, and `arls` is a dict of the ARL
        from each state shown. For any other run length it describes the method, and solves nothing.

        Parameters
        ----------
        limit
            The most states to show, up to 300. A larger chain is solved whole and shown abridged.

        Examples
        --------
        >>> from exactrl import waiting_time
        >>> waiting_time("HH", {"H": 0.5, "T": 0.5}, exact=True).explain().arls
        {'start': 6, 'H': 4}
        """
        return self._explained(integer("limit", limit, 1, MAX_EXPLAINED))

    def _explained(self, limit: int) -> "Explanation":
        from exactrl.runlength._explanation import account_of_method

        return account_of_method(self._law)

    def check(
        self,
        formula: object,
        of: str = "mean",
        at: object = None,
        *,
        where: Mapping[str, object] | None = None,
    ) -> FormulaCheck:
        """Prove that a formula of yours is right, or find a point at which it is wrong.

        The proof needs an `exact` run length. Any other tests the formula's value instead, to its
        `digits` or else to ten digits. The result is a `FormulaCheck`.

        Parameters
        ----------
        formula
            A SymPy expression, or text made of numbers, this run length's symbols, and the signs +
            - * / ^ ( ). For a numerical test, the text may also use exp, log, sqrt and Phi.
        of
            The figure that the formula is for: "mean", "var", "moment", "pmf", "cdf", "sf" or
            "pgf".
        at
            The order of the moment, the k of the probability, or the symbol of the pgf.
        where
            For a numerical test, a dict with the value of each name in the formula.
        """
        of = choice("of", of, ("mean", "var", "moment", "pmf", "cdf", "sf", "pgf"))
        if self._precision.exact and where is not None:
            raise ValueError("where is for a numerical test: leave it out for an exact run length")
        if not self._precision.exact and has_symbols(at):
            raise ValueError("check needs an exact run length: give symbols, or exact=True")
        if (at is None) != (of in ("mean", "var")):
            raise ValueError(f"at must be {'given' if at is None else 'left out'} for {of}")
        if of != "pgf" and has_symbols(at):
            raise TypeError(
                f"at must be a number for {of}, not {at}: check the pgf to cover every k"
            )
        ours = getattr(self, of)(*([] if at is None else [at]))
        if self._precision.exact:
            return compare(ours, formula, self.chain()._entries())
        digits = self._precision.digits or round(DOUBLE.promise)
        error: Any = self.error
        if not error * 10**digits <= self.mean():
            raise AccuracyError(f"this run length has too few digits to judge by: {self.method}")
        return compare_numerically(ours, formula, where or {}, digits)

    @documented(DRAWING)
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "pmf",
        label: str | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the distribution up to its 95% point, and return the axes.

        The median and the mean are marked.

        Parameters
        ----------
        kind
            What to draw: the probabilities "pmf", the distribution function "cdf", or its
            complement "sf".
        """
        kind = choice("kind", kind, ("pmf", "cdf", "sf"))
        quick: RunLength = self if self._precision.double else RunLength(self._law)
        reach = quick._reach()
        median = quick.median() if reach > 0.5 else math.inf
        last = quick.ppf(_PLOTTED_SHARE * reach) if reach else 1
        steps = np.unique(np.linspace(1, max(last, 10), _PLOTTED_POINTS).round())
        steps = np.union1d(steps, np.arange(1, min(steps[-1], 20)))
        name = {"pmf": "P(T = k)", "cdf": "P(T ≤ k)", "sf": "P(T > k)"}[kind]
        marks = {"median": median, "mean": quick.mean()}
        values = getattr(quick, kind)(steps)
        ax = draw_distribution(ax, steps, values, marks, ("run length k", name), label)
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", integer=True)
        return entitle(ax, title, "Distribution of the run length")

    def __repr__(self) -> str:
        return f"<RunLength: {self.method}>"

    def _repr_html_(self) -> str:
        from exactrl.runlength._display import run_length_display

        return run_length_display(self).html

    def _known_figures(self) -> dict[str, Any]:
        """The main figures that have been computed so far, by the names of their methods."""
        keys = {"mean": 1, "std": ("spread", True), "var": ("spread", False), "median": "median"}
        return {name: self._known[key][0] for name, key in keys.items() if key in self._known}

    def _in_floats(self: "RunLength[Any]") -> "RunLength[float]":
        """A new object for the same law, in double precision."""
        return RunLength(self._law)

    @property
    def _infinity(self) -> T:
        return self._precision.constant(math.inf)

    def _once(self, key: Hashable, work: Callable[[Arithmetic], Sequence[Number]]) -> list[T]:
        if key not in self._known:
            self._known[key] = self._precision.compute(work)
        return self._known[key]

    def _raw(self, order: int) -> list[Any]:
        """A finite moment and, unless it is exact, its error."""

        def work(ar: Arithmetic) -> list[Number]:
            values, digits = self._law.moments(ar, order, 0)
            if self._precision.exact:
                return [values[-1]]
            moment = values[-1]
            if self._precision.double:
                return [moment, moment * ar.number(10) ** ar.number(-min(digits, _FLOAT_DIGITS))]
            assert isinstance(ar, Ball)
            of_method = moment * ar.number(10) ** ar.number(-min(digits, ar.aim + _MOST_SURPLUS))
            return [moment, ar.centre(of_method + ar.rounding_error(moment))]

        return self._once(order, work)

    def _total(self, cost: Cost, adjusted: bool) -> T:
        if not self._law.finite(1):
            return self._infinity
        key = cost, adjusted
        return self._once(key, lambda ar: [self._law.expected_total(ar, cost, adjusted)])[0]

    def _generating(self, precision: Precision, z: Chance) -> T:
        return precision.compute(lambda ar: [self._law.generating(ar, ar.number(z))])[0]

    def _spread(self, *, root: bool) -> T:
        """The variance, or its square root."""
        if not self._law.finite(2):
            self._known["spread", root] = [self._infinity]
            return self._infinity

        def work(ar: Arithmetic) -> list[Number]:
            # Counting from the shortest run keeps a nearly constant T from cancelling away.
            (first, second), digits = self._law.moments(ar, 2, self._law.shortest)
            variance = second - first * first
            if not self._precision.exact and second != 0:
                # The square has twice the error of the mean, and a root halves the result's.
                lost = ar.magnitude((1.5 if root else 3) * second) - ar.magnitude(variance)
                if not digits - lost >= ar.promise:
                    variance = self._law.direct_variance(ar)
                if variance is None:
                    raise Imprecise("the variance is lost to cancellation")
            return [np.sqrt(ar.number(variance)) if root else variance]

        return self._once(("spread", root), work)[0]

    def _probabilities(self, kind: Kind, k: Any) -> Any:
        if has_symbols(k):
            return self._closed_form(kind, k)

        def values(points: list[object]) -> list[T]:
            steps = [_step(kind, point) for point in points]
            known = self._at_steps(kind, sorted(set(steps)))
            return [known[step] for step in steps]

        return elementwise(self._precision, values, k)

    def _closed_form(self, kind: Kind, k: Formula) -> Formula:
        """A probability as a formula in k, from the generating function of its sequence."""
        import sympy

        from exactrl.runlength._closed import coefficient

        x = sympy.Dummy("x")

        def work(ar: Arithmetic) -> list[Number]:
            z = 1 / ar.number(x)
            pgf = self._law.generating(ar, z)
            if kind == "pmf":
                return [z * pgf]
            return [z * (pgf if kind == "cdf" else 1 - pgf) / (1 - z)]

        return coefficient(self._with_symbol(x).compute(work)[0], x, k)

    def _with_symbol(self, x: Formula) -> Precision:
        return Precision(field=Formulas.of([*getattr(self._precision.field, "generators", ()), x]))

    def _at_steps(self, kind: Kind, steps: Sequence[Any]) -> dict[float, Any]:
        """The probability at each of some rising whole numbers, of which the last may be inf."""
        law, precision = self._law, self._precision
        too_early = precision.constant(1 if kind == "sf" else 0)
        known = {t: too_early for t in steps if t < law.shortest}
        inner = [t for t in steps if law.shortest <= t < math.inf]
        size = _STEPS_AT_ONCE if law.steps_per_call > 1 else max(len(inner), 1)
        for first in range(0, len(inner), size):
            part = inner[first : first + size]
            known.update(zip(part, self._from_law(kind, part), strict=True))
            if kind == "cdf" and precision.double and known[part[-1]] > 0.5:
                known |= self._upper_half(inner[first:], known)
                break
        if steps and steps[-1] == math.inf:
            ever, never = precision.compute(law.ends)
            known[math.inf] = never if kind == "sf" else ever
        return known

    def _from_law(self, kind: Kind, steps: Sequence[int]) -> list[Any]:
        """The law's probabilities, of which rounding may take none above 1."""
        precision = self._precision
        loss = 2 * steps[-1].bit_length()  # each squaring may cost two bits
        values = precision.compute(lambda ar: self._law.probabilities(ar, kind, steps), loss=loss)
        return values if precision.exact else [min(x, precision.constant(1)) for x in values]

    def _upper_half(self, steps: Sequence[int], known: dict[float, Any]) -> dict[float, float]:
        """P(T <= t) as 1 - P(T > t), for those steps that are not known to be below the median.

        Quantiles above the median are found from sf, and must invert these values. But from where
        they round to 1, a far tail of sf would be hard work for nothing.
        """
        certain = next((t for t in steps if known.get(t) == 1), math.inf)
        upper = [t for t in steps if known.get(t, 1) > 0.5 and t < certain]
        values = {t: 1 - tail for t, tail in self._at_steps("sf", upper).items()}
        return values | {t: 1.0 for t in steps if t >= certain}

    def _quantiles(self, q: object, below: Callable[[Fraction], Fraction]) -> Any:
        def values(points: list[object]) -> list[T]:
            levels = [below(real("q", point, low=0, high=1)) for point in points]
            return list(map(self._quantile, levels))

        return elementwise(self._precision, values, q)

    def _quantile(self, level: Fraction) -> T:
        return self._precision.constant(quantile(self._law, self._precision, level, self._seen))

    def _reach(self: "RunLength[float]") -> float:
        """The share of runs that are known to end."""
        return self.cdf(math.inf)


def _step(kind: Kind, point: Any) -> float:
    """The whole number or infinity at which `kind` has the value that it has at `point`."""
    if type(point) is int:
        return point
    if is_infinite(point):
        return math.inf if point > 0 and kind != "pmf" else 0
    value = real("k", point, any_size=True)
    return 0 if kind == "pmf" and value.denominator != 1 else math.floor(value)
