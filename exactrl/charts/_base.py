"""What every chart has in common.

A subclass that gives a `name` is served by the command line and by `table` without further code.
Its fields and the arguments of `design`, `run_length` and `monitor` become options, and the
"Parameters" sections of their docstrings, which `documented` completes, become the help.
"""

import dataclasses
import inspect
import operator
import typing
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from exactrl.charts._measure_types import typed_measure, typed_time
from exactrl.charts._over_shifts import delay_at, mean_over, shifts_to_detect
from exactrl.charts._user_classes import (
    class_in_file,
    classes_called,
    full_name,
    is_ours,
    names_a_file,
)
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import CHANGE, MONITORING, SAVING
from exactrl.files._samples import Samples
from exactrl.monitoring._monitored import Monitored
from exactrl.monitoring._run import Run
from exactrl.monitoring._stored import save
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import has_symbols
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._registry import require_free_name
from exactrl.numerics._types import Place
from exactrl.runlength._distribution import RunLength, elementwise
from exactrl.solvers._worst_case import worst_case_arl

KINDS = ("sigma", "probability", "unbiased")
"""The limits that a design may be asked for."""
SOLVE_FOR = "solve_for"
"""The option and the column that name the constant to be designed, where that may be any."""
_TARGETS = {"arl0", "median", "quantile", "sided", "guarantee"}
_SIMULATED_AS = {"dist": "process"} | {
    name: name for name in ("scale", "drift", "after", "tau", "process", "reference")
}
_SIMULATED_AS |= {"estimate": "reference", "estimator": "reference"}
"""The conditions that `simulate` takes for any chart, each with its name there."""
MEAN = operator.methodcaller("mean")
"""The measure of a run length that is its ARL."""
Design = TypeVar("Design", bound=Callable[..., Any])
"""A chart's `design`, whose signature a decorator keeps."""
CHARTS: dict[str, type["Chart"]] = {}
PRESETS: dict[str, Any] = {}
"""The classes of the charts that go by everyday names, and serve monitoring only."""


class Chart(Monitored):
    """The base class of all control charts. A chart is a design, and cannot be changed.

    Make a chart from its constants, as in `EWMA(0.1, 2.7)`, or have its limit found, as in
    `EWMA.design(0.1, arl0=370)`. To define a new kind of chart, subclass `RecursiveChart`.
    """

    _constants: ClassVar[tuple[str, ...]] = ()
    """The fields that `design` chooses. Whoever gives one of them wants no design."""
    _default_constants: ClassVar[Mapping[str, float]] = {}
    """The values of those fields when neither they nor a target are given, if there are such."""
    _chosen_among: ClassVar[tuple[str, ...]] = ()
    """The arguments of `design` that may list several values, for it to choose among."""
    _only_for_shift: ClassVar[tuple[str, ...]] = ("start",)
    """The conditions of `run_length` that affect a design only if it is for a shift."""
    _computed: ClassVar[bool] = True
    """Whether `run_length` gives a result."""
    _any_constant: ClassVar[bool] = False
    """Whether `design` takes all the chart's arguments, and solves for any one that is left out."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            require_free_name(name, cls, CHARTS | PRESETS)
            cls._name = name
            CHARTS[name] = cls

    design: ClassVar[Callable[..., Any]]

    @abstractmethod
    @documented(CHANGE)
    def run_length(self, shift: float = 0) -> RunLength:
        """The distribution of the run length, as a `RunLength`."""

    @abstractmethod
    @documented(MONITORING)
    def monitor(self, data: Any, reference: Any = None) -> Run[Self]:
        """Run the chart on data, and return the `Run` with its limits and signals."""

    @typed_measure
    def arl(self, shift: Any = 0, *, scale: Any = 1, **conditions: Any) -> Any:
        """The average run length (ARL): the mean number of points up to the first signal.

        `shift`, `scale`, `tau` and `reference` may be arrays. They are broadcast together, and the
        result is then an array.

        A `reference` of integers in rising or falling order lists sizes of Phase I. Floats, a
        table, a Series or integers in no order are taken as Phase I data, of which only the size is
        used.

        Parameters
        ----------
        shift
            The size of the change in the mean, in the units that this chart's `run_length`
            describes. With 0, and no other change, the result is the in-control ARL.
        scale
            The factor that multiplies the spread after the change, as in `run_length`.
        **conditions
            Any other arguments of this chart's `run_length`, such as `dist`, `start`, `tau`,
            `reference` or `digits`. Here `start` may also be "worst", which gives the largest ARL
            over the states that the chart can reach in control.
        """
        if type(scale) is not int or scale != 1:  # some charts take no scale
            conditions["scale"] = scale
        if conditions and conditions.get("start") == "worst":
            del conditions["start"]
            _require_floats("the worst-case ARL", conditions)
            if np.any(conditions.get("tau", 0)) or conditions.get("drift"):
                raise ValueError("start='worst' goes with neither tau nor drift")
            return self._measure(worst_case_arl, shift, conditions)
        return self._measure(MEAN, shift, conditions)

    def expected_arl(self, shifts: Any, **conditions: Any) -> float:
        """The ARL averaged over a range or a distribution of shifts.

        Parameters
        ----------
        shifts
            A pair (low, high), between which all shifts are equally likely, or a SciPy distribution
            of the shift.
        **conditions
            Any other arguments of `arl`, such as `start` or `dist`, with one value each. The result
            is a float, so `digits` and `exact` are refused.

        Examples
        --------
        >>> from exactrl import EWMA
        >>> round(EWMA(0.1, 2.7).expected_arl((0.5, 2)), 8)
        9.44770543
        """
        _require_floats("the expected ARL", conditions)
        if self._listed(conditions):
            raise ValueError(f"expected_arl takes one value of {self._listed(conditions)[0]}")
        return mean_over(lambda shift: float(self.arl(shift, **conditions)), shifts)

    @typed_time
    def ats(self, shift: Any = 0, *, adjusted: bool = False, **conditions: Any) -> Any:
        """The average time to signal (ATS).

        Samples are one unit of time apart unless the chart sets its own intervals, so this is
        usually the ARL.

        Parameters
        ----------
        shift
            The size of the change in the mean, or an array of them, as in `arl`.
        adjusted
            Let the change come at a random time between two samples, and count the time from it.
            The chart is then in its conditional steady state, unless `start` or `tau` is given.
        **conditions
            Any other arguments of this chart's `run_length`, such as `scale`, `start` or `digits`.
            They may be arrays where those of `arl` may.
        """
        if adjusted and not conditions.keys() & {"start", "tau"}:
            conditions["start"] = "conditional"
        return self._measure(partial(self._time_to_signal, adjusted=adjusted), shift, conditions)

    @typed_measure
    def anos(self, shift: Any = 0, **conditions: Any) -> Any:
        """The average number of observations to signal (ANOS).

        It is n times the ARL, unless the chart sets the size of each sample.

        Parameters
        ----------
        shift
            The size of the change in the mean, or an array of them, as in `arl`.
        **conditions
            Any other arguments of this chart's `run_length`, such as `scale`, `start` or `digits`.
            They may be arrays where those of `arl` may.
        """
        return self._measure(self._observations_to_signal, shift, conditions)

    def _time_to_signal(self, length: RunLength, adjusted: bool) -> Any:
        """A change at a random time comes half an interval late, on average."""
        return _linear_in_arl(length, 1, halves_off=1 if adjusted else 0)

    def _observations_to_signal(self, length: RunLength) -> Any:
        return _linear_in_arl(length, getattr(self, "n", 1), halves_off=0)

    def _measure(
        self, measure: Callable[[RunLength], Any], shift: Any, conditions: dict[str, Any]
    ) -> Any:
        """A measure of the run length, or an array of them if some conditions are arrays."""
        listed = self._listed(conditions) if conditions else ()
        if not listed and (type(shift) is int or type(shift) is float):
            return measure(self.run_length(shift, **conditions))
        changes = {"shift": shift} | {name: conditions.pop(name) for name in listed}
        grid = np.broadcast(*(np.asarray(x, dtype=object) for x in changes.values()))
        cases = np.fromiter((dict(zip(changes, x, strict=True)) for x in grid), object, grid.size)
        precision = Precision.of(conditions.get("digits"), conditions.get("exact", False))
        if any(has_symbols(x) for each in cases for x in (each | conditions).values()):
            precision = Precision.of(exact=True)  # formulas need an array of objects
        return elementwise(
            precision,
            lambda cases: [measure(self.run_length(**each, **conditions)) for each in cases],
            cases.reshape(grid.shape),
        )

    @documented(SAVING)
    def save(self, path: Place) -> None:
        """Write the chart's design to a JSON file, which `load` reads.

        To keep the data that the chart has seen as well, save its `Run` or its `Stream`.
        """
        save(path, self)

    @abstractmethod
    def _runner(self) -> Runner:
        """The chart as the simulation engine runs it."""

    def _refuse_conditions(self, others: Collection[str]) -> None:
        """Refuse these arguments, which the chart's `run_length` lacks, and say what to do."""
        for name in others:
            lacking = f"the run length of {type(self).__name__} takes no {name}"
            if name not in _SIMULATED_AS:
                raise TypeError(f"{lacking}, only {', '.join(arguments(self.run_length))}")
            raise TypeError(f"{lacking}: use simulate, with {_SIMULATED_AS[name]}")

    def _refuse_arguments(self, method: Callable[..., Any], others: Collection[str]) -> None:
        """Refuse these arguments, which another method lacks, and list those that it takes."""
        for name in others:
            lacking = f"{method.__name__} of {type(self).__name__} takes no {name}"
            raise TypeError(f"{lacking}, only {', '.join(arguments(method))}")

    def _listed(self, conditions: Mapping[str, Any]) -> list[str]:
        """The names of those conditions of `arl` that hold several values."""
        names = [name for name in ("scale", "tau") if _is_array(conditions.get(name))]
        reference = conditions.get("reference")
        if _is_array(reference) and self._lists_sizes(reference):
            names.append("reference")
        return names

    def _lists_sizes(self, reference: object) -> bool:
        """Whether an array given to `arl` as the reference has sizes of Phase I, and not data."""
        return False

    @property
    def _is_computed(self) -> bool:
        """Whether this very chart has a run length, where some of its family have none."""
        return self._computed

    def _arl0(self) -> float | None:
        return self.run_length().mean()

    def _arl0_ceiling(self) -> float:
        """The ARL0 that users approach as Phase I grows."""
        return self.arl()

    def _set(self, **fields: Any) -> None:
        """Replace fields by their checked values, while the chart is being made."""
        self.__dict__.update(fields)

    def _parameters(self) -> dict[str, Any]:
        """The design, as the columns that reports show."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if value != ()}

    def _figures(self, digits: int | None = None) -> dict[str, Any]:
        """In-control figures that reports show beside the run length's."""
        return {}

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """Figures that show what estimating from Phase I, under `monitor`'s options, does."""
        known = arguments(self.monitor).keys() & {"center", "sigma", "cov"}
        told = all(options.get(name) is not None for name in known)
        return {} if told else {"arl0_for": "known parameters"}

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """Arguments with which `monitor` does as with these, if possible without estimating."""
        return {"reference": reference, **options}

    def _measures(self, length: RunLength) -> dict[str, Any]:
        """Further figures of a run length, under whatever conditions it has."""
        return {}

    def _totals(self, delayed: bool) -> dict[str, Callable[[RunLength], Any]]:
        """Totals such as the ATS that reports show, where the change is `delayed` or not."""
        return {}

    def _attained_delay(self, target: Mapping[str, Any]) -> dict[str, Any]:
        """The ARL that a design with `for_shift` made least, with known parameters."""
        if target.get("for_shift") is None:
            return {}
        shifts = shifts_to_detect(target["for_shift"])
        names = target.keys() & arguments(self.run_length).keys() & {"dist", "process", "start"}
        delay = delay_at(self, shifts, **{name: target[name] for name in names})
        return {"expected_arl" if isinstance(shifts, tuple) else "arl_at_shift": delay}

    def _attained(self, target: Mapping[str, Any]) -> dict[str, Any]:
        """Figures that show how the chart meets the arguments that `design` was given."""
        if "guarantee" not in target:
            return {}
        arls = getattr(self, "conditional_arl")  # noqa: B009 (charts with a guarantee have one)
        phase1 = {x: target[x] for x in target.keys() & {"reference", "estimate", "estimator"}}
        return {"guarantee": arls(**phase1).sf(target.get("arl0", 370))}

    @classmethod
    def _declared_arguments(cls) -> dict[str, inspect.Parameter]:
        """The chart's arguments as options and columns, if its signature does not give those."""
        return {}

    @classmethod
    def _designable(cls) -> tuple[str, ...]:
        """The options for which a design can solve."""
        return cls._constants

    @classmethod
    def _solved_for(cls, given: Collection[str], named: str | None = None) -> tuple[str, ...]:
        """Those for which it does solve, when these are given and `solve_for` is `named`."""
        return cls._constants

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, Any]:
        """The arguments of the chart that the data to be monitored settle."""
        return {}

    @classmethod
    def _for_phase1(cls, reference: object, options: Mapping[str, Any]) -> dict[str, Any]:
        """What `design` is to know of the Phase I that a chart with these options will run on."""
        return {"reference": reference}

    @classmethod
    def _between(cls, low: float, high: float, most: int, **given: Any) -> list[list[Self]]:
        """The design before a range of ARL0, those within it, and the one after, in one order."""
        raise ValueError(
            f"between needs a chart with countably many designs: for {cls._name}, list the "
            "targets as arl0"
        )

    @classmethod
    def _from_options(cls, options: Mapping[str, Any], *, design: bool = False) -> Self:
        """The chart with the constants given, or else the one designed for the target given.

        Arguments of `run_length` and `monitor` are passed over, unless `design` takes them too.
        """
        wants_design = design or str(options.get("limits")).lower() in KINDS
        if cls._default_constants:
            # Such a chart is designed only on request, and refuses a constant beside a target.
            if not (wants_design or options.keys() & _TARGETS):
                options = {**cls._default_constants, **options}
            wants_design = False
        fixed = [] if wants_design else [name for name in cls._constants if name in options]
        make: Callable[..., Self] = cls if fixed else cls.design
        accepted = arguments(make)
        conditions = {*arguments(cls.run_length), "reference", "missing"}
        extra = [name for name in options if name not in accepted and name not in conditions]
        if extra:
            cause = f"{fixed[0]} fixes the chart" if fixed else "the chart is to be designed"
            raise ValueError(f"{cause}, so {extra[0]} cannot be given as well")
        require(make, options)
        given = {name: value for name, value in options.items() if name in accepted}
        if "for_shift" not in given:  # a start is then only a condition of the run length
            given.pop("start", None)
        if not design:  # and so are digits, unless the design itself is what was asked for
            given.pop("digits", None)
        return make(**_with_models(given, accepted))


def _require_floats(measure: str, conditions: Mapping[str, Any]) -> None:
    if conditions.get("digits") is not None or conditions.get("exact"):
        raise AccuracyError(f"{measure} is computed in floats: leave out digits and exact")


def _with_models(given: dict[str, Any], accepted: dict[str, inspect.Parameter]) -> dict[str, Any]:
    """The arguments, with the fields of any model, such as phi and theta, made into that model."""
    for name, parameter in accepted.items():
        model = model_class(parameter)
        fields = [field for field in (arguments(model) if model else ()) if field in given]
        if fields and name in given:
            raise ValueError(f"give {name} or {fields[0]}, not both")
        if fields:
            given[name] = model(**{field: given.pop(field) for field in fields})
    return given


def _linear_in_arl(length: RunLength, factor: int, halves_off: int) -> Any:
    """factor * ARL - halves_off / 2, with all the ARL's digits, or as a formula if that is one."""
    arl = length.mean()
    if length._precision.digits is None:
        return (2 * factor * arl - halves_off) / 2
    import mpmath  # whose operators would round to its own working precision

    return mpmath.fsub(mpmath.fmul(arl, factor, exact=True), halves_off / 2, exact=True)


def _is_array(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The named arguments of a class or method, and the fields of any that is a model."""
    family = getattr(function, "__self__", function)
    takes_any = isinstance(family, type) and issubclass(family, Chart) and family._any_constant
    found = family._declared_arguments() if takes_any else {}  # type: ignore[union-attr]
    if takes_any and family is function:
        return found
    for name, parameter in inspect.signature(function).parameters.items():
        if name != "self" and parameter.kind not in (
            parameter.VAR_KEYWORD,
            parameter.VAR_POSITIONAL,
        ):
            found[name] = parameter
            model = model_class(parameter)
            found |= arguments(model) if model else {}
    if takes_any:
        kind = inspect.Parameter.KEYWORD_ONLY
        found[SOLVE_FOR] = inspect.Parameter(SOLVE_FOR, kind, default=None, annotation=str)
    return found


def takes_size(function: Callable[..., Any]) -> bool:
    """Whether the function's `reference` is the size of Phase I, and not its data."""
    found = arguments(function).get("reference")
    return found is not None and not is_phase1_data(found)


def is_phase1_data(parameter: inspect.Parameter) -> bool:
    return parameter.name == "reference" and int not in typing.get_args(parameter.annotation)


def model_class(parameter: inspect.Parameter) -> Any:
    """The dataclass that an optional argument takes, if it takes one."""
    kinds = typing.get_args(parameter.annotation)
    model = len(kinds) == 2 and kinds[0] is not Samples and dataclasses.is_dataclass(kinds[0])
    return kinds[0] if model else None


def require(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Name the first argument that has no default and is not among the options."""
    for name, parameter in arguments(function).items():
        if parameter.default is parameter.empty and name not in options:
            raise TypeError(f"{name} must be given")


def chart_class(chart: "str | type[Chart]") -> type[Chart]:
    """The family that a caller gives: a class, a name, or `file.py:Class`, which is then run."""
    if isinstance(chart, type) and issubclass(chart, Chart):
        return chart
    return class_in_file(Chart, chart) if names_a_file(chart) else chart_called(chart)


def chart_called(name: str) -> type[Chart]:
    """The family of this name, among those that are defined. This never runs a file."""
    listed = CHARTS.get(str(name).lower())
    if listed and is_ours(listed):
        return listed
    found = list(dict.fromkeys([*classes_called(Chart, name), *filter(None, [listed])]))
    if len(found) > 1:
        names = " and ".join(map(full_name, found))
        raise ValueError(f"{name} may be any of {names}: give the class itself as chart")
    if not found:
        raise ValueError(
            f"chart must be one of {', '.join(CHARTS)}, not {name!r}; for a class of your own, "
            "give file.py:Class in the call or on the command line"
        )
    return found[0]
