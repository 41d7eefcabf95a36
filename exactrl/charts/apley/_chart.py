"""Apley's (2002) EWMA of residuals, with limits widened for the uncertainty of the model.

The residuals of an estimated ARMA model are not quite independent, so their EWMA varies more than
the standard limits allow for. Apley sets the limits at L standard deviations, with the variance
averaged over the errors of the estimates. _variance.py has the formulas for that variance, which
are evaluated exactly and rounded once. _signature.py has the residuals' laws after a shift, from
which the run length follows as for any EWMA if the model is right. _true_model.py serves when it is
not, and _estimates.py averages over the models that might be fitted. Throughout, v is 1 - lam.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, Never, Self

import numpy as np

from exactrl.charts._base import Chart
from exactrl.charts._data import observations_of
from exactrl.charts._design_digits import digits_of_design
from exactrl.charts.apley import _variance
from exactrl.charts.apley._estimates import ARLOverEstimates, FittedAR1, guaranteed_L
from exactrl.charts.apley._signature import FaultSignature
from exactrl.charts.apley._true_model import ObservationChange, residual_system
from exactrl.charts.classical._ewma import EWMA
from exactrl.charts.classical._memory import inexact
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CHANGE, MONITORING, TARGETS
from exactrl.files._samples import as_reference, as_samples
from exactrl.monitoring._run import Run, beyond, resumable
from exactrl.monitoring._stream import Stream
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic
from exactrl.numerics._checks import MAX_DIGITS, choice, constant, integer, is_sympy, plain, real
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._precision import Precision
from exactrl.numerics._rounding import Rounding, parameter
from exactrl.numerics._types import Array, Constant, Data, Number, Result
from exactrl.processes._arma import ARMA, Exact, as_order
from exactrl.processes._families import Normal
from exactrl.processes._filters import response
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._overloads import by_precision
from exactrl.runlength._steady import STARTS
from exactrl.schemes._ewma import EwmaRule
from exactrl.schemes._running import follower_of
from exactrl.solvers.linear_gaussian import linear_run_length
from exactrl.solvers.phase1._conditional import ConditionalARL
from exactrl.solvers.recursions._ewma import EWMAScheme

_METHODS = {
    "first-order": _variance.first_order,
    "any-order": _variance.any_order,
    "lyapunov": _variance.lyapunov,
}
_MAX_EXACT_TERMS = 2000  # each term's fraction is longer than the last
# Asking for digits, however many, makes the exact work rational and refuses symbols.
_ANY_DIGITS = 30
_QUICK_ORDER = 4  # p + q, up to which even the Lyapunov equation is solved at once


class Limits(NamedTuple):
    """The half-widths of the control limits, in the data's units."""

    standard: Result
    widened: Result


class ImpulseSum(NamedTuple):
    """A variance summed over so many terms, and a bound on what they leave out."""

    variance: Result
    bound: Result
    terms: int


@documented()
@dataclass(frozen=True)
class ResidualEWMA(Chart, name="residual-ewma"):
    """An EWMA of the residuals of an ARMA model, for autocorrelated data.

    The limits are widened to allow for the error of the estimated model, by the method of Apley
    (2002). Any number may be a SymPy symbol, and the limits are then formulas.

    Parameters
    ----------
    model
        The estimated `ARMA` model. If it is None, `monitor` fits one to the Phase I data.
    lam
        The weight of the newest residual, above 0 and at most 1.
    L
        The control limit, in standard deviations of the EWMA.
    kind
        Which limits signal: the "widened" ones, or the "standard" ones that take the model as
        exact.
    order
        The orders p and q of the ARMA model that is to be fitted. If they are left out, Akaike's
        criterion (AIC) chooses them.

    Examples
    --------
    >>> chart = ResidualEWMA(ARMA(phi=[0.909], theta=[0.652], sigma2=1.007, nobs=75), 0.05, 2.616)
    >>> round(chart.limit, 10), round(chart.standard_limit, 10)
    (0.4678708794, 0.4203588269)
    """

    model: ARMA | None = None
    lam: float = 0.1
    L: float = 3.0
    _: KW_ONLY
    kind: str = "widened"
    order: Sequence[float] | None = None

    _follows_phase1 = True
    _restartable = False
    _takes = "single values"
    _constants = ("L",)

    def __post_init__(self) -> None:
        if not isinstance(self.model, ARMA | None):
            raise TypeError(f"model must be an ARMA or None, not {self.model!r:.60}")
        if self.model is not None and self.order is not None:
            raise ValueError("give a model, or the order of one to be fitted, not both")
        self._set(
            lam=parameter("lam", self.lam, above=0, high=1),
            L=parameter("L", self.L, above=0),
            kind=choice("kind", self.kind, ("widened", "standard")),
            order=None if self.order is None else as_order("order", self.order),
        )

    @classmethod
    @documented(TARGETS)
    def design(
        cls,
        model: ARMA | None = None,
        lam: float = 0.1,
        *,
        kind: str = "widened",
        order: Sequence[float] | None = None,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        guarantee: float | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose L meets an in-control target for independent residuals.

        Any widening of the limits comes on top of that L.

        Parameters
        ----------
        guarantee
            Choose L so that a user's true in-control ARL is above `arl0` with this probability.
            Each user is taken to fit an AR(1) model to `nobs` values of a process that follows the
            given model.
        """
        digits = digits_of_design(digits, {"guarantee": guarantee})
        if guarantee is not None:
            if median is not None or quantile is not None or model is None:
                raise ValueError("guarantee goes with arl0, and an AR(1) model that has nobs")
            fit = cls(model, lam, kind=kind, order=order)._fit(None, None)
            target = float(real("arl0", 370 if arl0 is None else arl0, above=1, high=1e8))
            share = float(real("guarantee", guarantee, low=0.01, high=0.999))
            nominal = cls.design(model, lam, arl0=target).L
            return cls(model, lam, guaranteed_L(fit, target, share, nominal), kind=kind)
        L = EWMA.design(lam, arl0=arl0, median=median, quantile=quantile, digits=digits).L
        assert L is not None
        return cls(model, lam, L, kind=kind, order=order)

    @property
    def limit(self) -> Result:
        """The half-width of the limits that signal, which are those that `kind` names."""
        return self.standard_limit if self.kind == "standard" else self.limits().widened

    @property
    def standard_limit(self) -> Result:
        """The half-width of the limits for a model that is taken as exact."""
        rounding, model, v = self._exactly()
        return rounding.root(rounding.number(self.L) ** 2 * _variance.standard(model, v))

    @documented(ACCURACY)
    def limits(self, *, digits: int | None = None, exact: bool = False) -> Limits:
        """The half-widths of the limits in the data's units, as a pair (standard, widened)."""
        rounding, model, v = self._exactly(digits, exact)
        square = rounding.number(self.L) ** 2 * _variance.standard(model, v)
        widened_square = square * (1 + _variance.excess(model, v))
        return Limits(rounding.root(square), rounding.root(widened_square))

    @documented(ACCURACY)
    def standard_variance(self, *, digits: int | None = None, exact: bool = False) -> Result:
        """The EWMA's steady-state variance if the model is exact."""
        rounding, model, v = self._exactly(digits, exact)
        return rounding.value(_variance.standard(model, v))

    @documented(ACCURACY)
    def variance(
        self, method: str | None = None, *, digits: int | None = None, exact: bool = False
    ) -> Result:
        """The EWMA's variance, averaged to first order over the errors of the estimates.

        Parameters
        ----------
        method
            How the variance is computed: "first-order" (equations 15 to 18 of Apley 2002),
            "any-order" (a closed form), "lyapunov", or "impulse" (his Appendix B). They all give
            the same number. If it is left out, the quickest is used.
        """
        if method is not None and choice("method", method, (*_METHODS, "impulse")) == "impulse":
            return self.impulse_sum(digits=digits, exact=exact).variance
        rounding, model, v = self._exactly(digits, exact)
        excess = _METHODS[method.lower()] if method else _variance.excess
        return rounding.value(_variance.standard(model, v) * (1 + excess(model, v)))

    @documented(ACCURACY)
    def impulse_sum(
        self, terms: int | None = None, *, digits: int | None = None, exact: bool = False
    ) -> ImpulseSum:
        """The variance as a sum over impulse responses, as in Appendix B of Apley (2002).

        The result has the `variance`, a bound on what the sum leaves out, and the number of
        `terms`.

        Parameters
        ----------
        terms
            The number of impulse responses to sum. If it is left out, there are as many as the
            accuracy needs.
        """
        rounding, model, v = self._exactly(digits, exact)
        precision = rounding.precision
        if rounding.field is not RATIONALS or (precision.exact and terms is None):
            raise AccuracyError(
                "the impulse sum has no end: give numbers and terms, or use lyapunov"
            )
        most = _MAX_EXACT_TERMS if precision.exact else _variance.MAX_TERMS
        if terms is None:
            terms, log_bound = _terms_needed(model, v, digits, most)
        else:
            terms = integer("terms", terms, 0, most)
            log_bound = next(itertools.islice(_variance.tail_bounds(model, v), terms, None))

        def work(ar: Arithmetic) -> list[Number]:
            if ar is DOUBLE:
                raise Imprecise("the terms of g' S g cancel")
            standard = RATIONALS.convert(ar, _variance.standard(model, v))
            factor = RATIONALS.convert(ar, model.sigma2 * (1 - v) ** 2)
            variance = standard + factor * _variance.impulse_sum(ar, model, v, terms)
            if log_bound == math.inf:
                return [variance, math.inf]
            # Round the bound up to a power of 2, which every arithmetic holds exactly.
            power = math.ceil(max(log_bound * math.log2(10), -1e6))
            return [variance, factor * ar.number(Fraction(2) ** power)]

        # Rounding in the recursion is amplified by at most the size of the responses.
        growth = max(len(model.ar), len(model.ma)) * (terms + 1).bit_length()
        variance, bound = precision.compute(work, loss=3 * growth)
        return ImpulseSum(variance, bound, terms)

    @documented(ACCURACY)
    def true_variance(
        self, true: ARMA, *, digits: int | None = None, exact: bool = False
    ) -> Result:
        """The EWMA's variance if the data follow another model than the chart's.

        Unlike `variance`, it is not a first-order approximation.

        Parameters
        ----------
        true
            The `ARMA` model that the data really follow.
        """
        if not isinstance(true, ARMA):
            raise TypeError(f"true must be an ARMA, not {true!r:.60}")
        rounding, model, v = self._exactly(digits, exact, *true._numbers())
        return rounding.value(_variance.given_true_model(model, true._exact(rounding), v))

    @documented(ACCURACY)
    def relative_increase(self, *, digits: int | None = None, exact: bool = False) -> Result:
        """The fraction by which the widened limits are wider than the standard ones."""
        rounding, model, v = self._exactly(digits, exact)
        excess = _variance.excess(model, v)
        if rounding.precision.exact:
            return rounding.root(1 + excess) - 1
        # This is sqrt(1 + x) - 1, in a form that does not cancel.
        return rounding.value(excess, lambda x: x / (np.sqrt(1 + x) + 1))

    def nobs_needed(self, increase: float = 0.05) -> int:
        """The fewest Phase I observations with which the limits need little widening.

        Parameters
        ----------
        increase
            The fraction below which `relative_increase` must lie, so that 0.05 is 5%.
        """
        share = real("increase", increase, above=0)
        given = self._model
        if given.nobs is None and given.cov is not None:
            raise ValueError("the model needs nobs, the number of observations behind its cov")
        # The excess is proportional to 1 / nobs, and must be below (1 + share)^2 - 1.
        sized = replace(self, model=replace(given, nobs=given.nobs or 1))
        rounding, model, v = sized._exactly(_ANY_DIGITS)
        ratio = _variance.excess(model, v) * model.size() / rounding.number(share * (2 + share))
        return int(ratio.floor()) + 1

    @documented(ACCURACY)
    def fault_signature(
        self, shift: float = 1, steps: int = 50, *, digits: int | None = None, exact: bool = False
    ) -> Array:
        """The means of the first residuals after the process mean shifts, in the data's units.

        Parameters
        ----------
        shift
            The amount that is added to every observation, in the data's units.
        steps
            The number of residuals, counted from the change.
        """
        shift = parameter("shift", shift)
        rounding, model, _ = self._exactly(digits, exact, shift)
        steps = integer("steps", steps, 1, _MAX_EXACT_TERMS)
        impulses = itertools.islice(response(rounding.field, model.ar, model.ma), steps)
        means = [rounding.number(shift) * total for total in itertools.accumulate(impulses)]
        return np.array([rounding.value(mean) for mean in means])

    @by_precision
    @documented(CHANGE, ACCURACY)
    def run_length(
        self,
        shift: float = 0,
        *,
        process: object = None,
        scale: float = 1,
        drift: float = 0,
        start: str = "zero",
        tau: int = 0,
        digits: int | None = None,
        exact: bool = False,
        **others: Never,
    ) -> RunLength:
        """The distribution of the run length, as a `RunLength`.

        The filter that gives the residuals is taken to have run for a long time on in-control data.

        Parameters
        ----------
        shift
            The amount that is added to every observation after the change, in the data's units.
        process
            The model that the data really follow, with normal innovations, such as
            "arma(0.87;0.48)". If it is left out, it is the chart's own model.
        scale
            The factor that multiplies the spread after the change. With a `process`, it acts on the
            observations, as in a simulation. Without one, it acts on the innovations.
        exact
            There is no formula for this run length, so True raises `AccuracyError`.
        **others
            Any other condition, such as `dist`, `after` or `reference`, raises `TypeError`. Use
            `simulate` instead.

        Examples
        --------
        >>> chart = ResidualEWMA(ARMA(phi=[0.4]), 0.1, 2.814, kind="standard")
        >>> round(chart.run_length(process=ARMA(phi=[0.5])).mean(), 6)
        204.889373
        """
        self._refuse_conditions(others)
        precision = inexact(digits, exact)
        shift, scale = constant("shift", shift), constant("scale", scale, above=0)
        drift, start = constant("drift", drift), choice("start", start, STARTS)
        tau = integer("tau", tau, 0)
        if tau and start != "zero":
            raise ValueError(f"give tau or start={start!r}, not both")
        if process is None and not drift:
            return self._if_model_is_right(shift, scale, start, tau, precision)
        if process is None and scale != 1:
            raise ValueError("a drift together with a change of scale needs the process")
        true = self._model if process is None else _normal_arma(process)
        if scale == 1 and not drift and _describes(true, self._model):
            return self._if_model_is_right(shift, scale, start, tau, precision)
        change = ObservationChange(float(shift), float(scale), float(drift), start, tau)
        self._exactly(_ANY_DIGITS)  # which refuses symbols
        system = residual_system(self._model, true, float(self.lam), float(self.limit), change)
        return linear_run_length(system, precision)

    def _if_model_is_right(
        self, shift: Constant, scale: Constant, start: str, tau: int, precision: Precision
    ) -> RunLength:
        """The run length when the residuals are independent, and `scale` is theirs."""
        rounding, model, v = self._exactly(_ANY_DIGITS)
        L = real("L", self.L)
        if self.kind == "widened":
            square = RATIONALS.fraction(rounding.number(L) ** 2 * (1 + _variance.excess(model, v)))
            # The root is irrational, so we take far more decimals than any result can depend on.
            unit = 10 ** (MAX_DIGITS + 100 if precision.digits else 150)
            L = Fraction(math.isqrt(math.floor(square * unit**2)), unit)
        scheme = EWMAScheme(plain(real("lam", self.lam)), L, start=0, two_sided=True)
        return FaultSignature(model, shift, scale, start, tau).run_length(scheme, precision)

    def conditional_arl(
        self,
        shift: float = 0,
        *,
        process: object = None,
        reference: int | None = None,
        **others: Never,
    ) -> ConditionalARL[float]:
        """The distribution of the true in-control ARL, over users who each fit an AR(1) model.

        Each user sets this chart's limits from their own fit. The distribution of their estimates
        is an approximation, so probabilities are right to about 0.01.

        Parameters
        ----------
        shift
            The size of the change, which must be 0. After a shift, use `simulate`.
        process
            The AR(1) model that their data follow; the chart's own if left out.
        reference
            The number of values to which each user fits a model. If it is left out, it is the
            `nobs` of the chart's model.
        **others
            Any other argument raises `TypeError`, which lists those that may be given.
        """
        self._refuse_arguments(self.conditional_arl, others)
        if constant("shift", shift):
            raise AccuracyError(
                "the distribution over the estimates is computed in control only: use simulate, "
                "with a reference"
            )
        fit = self._fit(process, reference)
        return ConditionalARL(ARLOverEstimates(fit, float(real("L", self.L))))

    def _fit(self, process: object, reference: int | None) -> FittedAR1:
        """The law of the estimates, if the chart fits an AR(1) model to data that follow one."""
        true = self._model if process is None else _normal_arma(process)
        order = self.order if self.model is None else self.model.order
        if order != (1, 0) or true.order not in ((0, 0), (1, 0)):
            raise AccuracyError(
                "the distribution over the estimates is computed for an AR(1) model of AR(1) data "
                "only: use simulate, with a reference"
            )
        size = self.model.nobs if reference is None and self.model else reference
        if size is None:
            raise ValueError("give nobs or reference, the number of values that are fitted")
        phi, lam = float(real("phi", sum(true.phi))), float(real("lam", self.lam))
        return FittedAR1(phi, integer("reference", size, 1), lam, self.kind == "widened")

    @resumable
    @documented(MONITORING)
    def monitor(self, data: Data, reference: Data = None, *, missing: str = "error") -> Run[Self]:
        """Run the chart on a series that follows on from Phase I, and return the `Run`.

        Parameters
        ----------
        data
            The Phase II series, in order of time.
        reference
            The Phase I series, which comes just before. It warms up the filter that gives the
            residuals. If the chart has no model yet, one is fitted to it.
        """
        samples = as_samples(data, 1, missing)
        earlier = np.empty(0)
        chart = self
        if reference is not None or self.model is None:
            phase1 = as_reference(reference, missing)
            earlier = phase1.series("reference")
            if self.model is None:
                chart = self._fitted(phase1)
        model = chart._model
        if model.mean is None and len(earlier):
            model = replace(model, mean=float(np.nanmean(earlier)))
        series = np.concatenate([earlier, samples.series("data")])
        residuals = model._residuals(series)[len(earlier) + samples.index - 1]
        (statistic,) = follower_of(EwmaRule(self.lam, (self.L, self.L))).follow(residuals).drawn
        limit = float(chart.limit)
        lines = {"center": 0.0}
        if self.kind == "widened":
            standard = float(chart.standard_limit)
            lines |= {"lower standard": -standard, "upper standard": standard}
        signals = beyond(statistic, (-limit, limit), samples.index)
        label = "EWMA of residuals"
        return Run(chart, samples, statistic, (-limit, limit), signals, label, lines, {}, residuals)

    def stream(self, reference: Data = None) -> Stream:
        """Start a `Stream`, which takes the observations after Phase I one at a time.

        The stream's statistic is the absolute value of the EWMA, in the units of L.

        Parameters
        ----------
        reference
            The Phase I series. It warms up the filter that gives the residuals. If the chart has no
            model yet, one is fitted to it.
        """
        if reference is None and self.model is not None:
            return Stream(self, self._runner(), np.empty((0, 1)))
        series = as_reference(reference, "error").series("reference")
        return Stream(self, self._runner(), series[:, None])

    def _fitted(self, reference: Data) -> Self:
        """A copy with the model that is fitted to the reference data."""
        return replace(self, model=ARMA.fit(reference, self.order), order=None)

    def _runner(self) -> Runner:
        from exactrl.charts.apley._runner import ResidualRunner

        return ResidualRunner(self)

    def _as_modelled(
        self, dist: object, shift: float, scale: float, tau: int
    ) -> tuple[object, ...]:
        """What to simulate to match `run_length`, whose scale is that of the innovations."""
        if scale != 1 and tau:
            raise ValueError("a residual chart's change of scale can be simulated at tau = 0 only")
        return self, replace(self._model, sigma2=self._model.sigma2 * scale**2), shift, 1

    @property
    def _model(self) -> ARMA:
        if self.model is None:
            raise ValueError("this needs a model: give phi or theta, and nobs")
        return self.model

    def _exactly(
        self, digits: int | None = None, exact: bool = False, *more: object
    ) -> tuple[Rounding, Exact, Any]:
        """An exact arithmetic for the chart's numbers and any `more`, the model in it, and v."""
        rounding = Rounding([*self._model._numbers(), self.lam, self.L, *more], digits, exact)
        return rounding, self._model._exact(rounding), 1 - rounding.number(self.lam)

    def _parameters(self) -> dict[str, object]:
        names = ("phi", "theta", "sigma2", "nobs", "mean")
        model = {name: getattr(self.model, name) for name in names} if self.model else {}
        return model | {"lam": self.lam, "L": self.L, "kind": self.kind}

    def _figures(self, digits: int | None = None) -> dict[str, object]:
        figures = {"nominal_arl0": EWMA(self.lam, self.L).run_length(digits=digits).mean()}
        if self.kind == "standard" and self._model.nobs is None and self._model.cov is None:
            return figures | {"limit": self.limit}
        limits = self.limits(digits=digits)
        return figures | {
            "limit": getattr(limits, self.kind),
            "standard_limit": limits.standard,
            "relative_increase": self.relative_increase(digits=digits),
            "variance": self.variance(digits=digits),
            "nobs_for_5_percent": self.nobs_needed() if self._model.nobs else None,
        }

    def _estimation(self, options: Mapping[str, Any]) -> str | None:
        return "The chart plots an EWMA of the errors with which an ARMA model predicts each value."

    def _arl0_basis(self, run: Run[Any]) -> str | None:
        return "if the ARMA model is right"

    @property
    def _is_quick_to_set_up(self) -> bool:
        """The limits are found in exact fractions, which grow with the model's order."""
        return self.model is None or sum(self.model.order) <= _QUICK_ORDER

    def _limits_in_words(self) -> dict[str, str]:
        limit = self.limit
        return {} if is_sympy(limit) else {"control limits": f"±{limit:.7g}, in the data's units"}


def _normal_arma(process: object) -> ARMA:
    """The model that a process stands for, if its run length can be computed."""
    found = observations_of(process)
    if isinstance(found, ARMA):
        return found
    if isinstance(found.family, Normal):
        return ARMA(sigma2=float(1 / found.square), mean=float(found.centre))
    raise AccuracyError(
        "a residual chart's run length is computed for ARMA data with normal innovations: for "
        "this process, use simulate"
    )


def _describes(true: ARMA, fitted: ARMA) -> bool:
    """Whether the two models are of the same process."""
    first, second = ((x.phi, x.theta, x.sigma2, x.mean or 0) for x in (true, fitted))
    return first == second


def _terms_needed(model: Exact, v: Number, digits: int | None, most: int) -> tuple[int, float]:
    """The fewest terms of the impulse sum for so many digits, and the log of what they omit."""
    # The sum is multiplied by 1 - v^2 in the excess. A float has 14 digits, and 2 are to spare.
    enough = -(digits or 14) - 2 - RATIONALS.magnitude(1 - v * v)
    for terms, log_bound in enumerate(itertools.islice(_variance.tail_bounds(model, v), most + 1)):
        if log_bound < enough:
            return terms, log_bound
    raise AccuracyError(f"the impulse sum needs over {most:,} terms: use lyapunov")
