"""Design tables: every combination of some lists of arguments."""

import inspect
import itertools
import math
import typing
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from types import NoneType
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from exactrl.charts._base import SOLVE_FOR, Chart, arguments, chart_class, is_phase1_data, require
from exactrl.charts._over_shifts import searched_ranges
from exactrl.charts.recursive._as_options import RuleConstant
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import PROCESSES
from exactrl.files._numbers import key
from exactrl.numerics._arithmetic import RATIONALS
from exactrl.numerics._checks import choice, is_sympy, real
from exactrl.numerics._errors import DesignWarning
from exactrl.reports._comparison import Comparison
from exactrl.reports._formats import Record
from exactrl.reports._paper import DesignRow, paper_layout
from exactrl.reports._parallel import TaskPool
from exactrl.reports._records import Extras, chart_record

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 10_000
_RANGES_AT_ONCE = 16
LAYOUTS = ("rows", "paper")
_TELLING = {
    "precedence": {"m"},
    "residual-ewma": {"phi", "theta", "nobs"},
    "ewma": {"lam", "lambda", "λ"},
    "cusum": {"k", "h"},
    "shewhart": {"rule", "rules"},
}


@overload
def table(chart: str | type[Chart], *, layout: Literal["paper"], **options: Any) -> Comparison: ...
@overload
def table(chart: str | type[Chart], **options: Any) -> "pd.DataFrame": ...
@documented(PROCESSES)
def table(
    chart: str | type[Chart],
    *,
    between: Sequence[float] | None = None,
    neighbours: bool = False,
    quantiles: Sequence[float] = (),
    percentiles: Sequence[float] = (),
    needed: Sequence[float] = (),
    layout: str = "rows",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: object,
) -> "pd.DataFrame | Comparison":
    """A table of designs, with the ARL, SDRL and median run length of each.

    The result is a pandas DataFrame, with a row for every combination of the values that are
    listed.

    Parameters
    ----------
    chart
        A chart's class, or its name in the command, such as "ewma". With "file.py:Class", that file
        is run and its class is taken.
    between
        List every design whose in-control ARL is between these two numbers.
    neighbours
        With `between`, also list the nearest design on either side of the range.
    quantiles
        Also give the quantiles of the run length at these probabilities, such as 0.05 and 0.95.
    percentiles
        Also give these percentiles, such as 10, 50 and 90, of the ARL among users who each have
        their own Phase I.
    needed
        Two numbers, an in-control ARL and a probability. Also give the fewest Phase I samples with
        which a user gets that ARL with that probability. It is blank if the limits are too narrow
        for any number.
    layout
        With "rows", each design and shift has a row. With "paper", shifts go down and designs
        across, and each cell has the ARL and the SDRL. In Python the result is then a `Comparison`.
    **options
        Any arguments of the chart's class, of its `design` and of its `run_length`, such as `lam`,
        `arl0` and `shift`. Each may be a list of values.

    Examples
    --------
    >>> designs = table("precedence", m=100, n=[5, 7], rule="2-of-2-dr", between=(300, 500))
    >>> designs[["n", "a", "arl"]]
       n   a         arl
    0  5  16  373.31...
    1  7  20  345.92...
    """
    import pandas as pd

    extras = Extras(quantiles, percentiles, needed)
    family, layout = chart_class(chart), choice("layout", layout, LAYOUTS)
    with TaskPool(workers, scheduler, progress) as pool:
        rows = table_rows(family, options, between, neighbours, extras, pool)
    if layout == "paper":
        return paper_layout(rows)
    records = [row.record for row in rows]
    for row in records:
        if row.get("far") is not None:
            row["far"] = RATIONALS.deliver(row["far"])
    if options.get("digits") is None:
        records = [{k: float(v) if is_sympy(v) else v for k, v in row.items()} for row in records]
    return pd.DataFrame(records, columns=None if records else ["arl", "sdrl", "median"])


def table_rows(
    family: type[Chart],
    options: Mapping[str, object],
    between: Sequence[float] | None,
    neighbours: bool,
    extras: Extras,
    pool: TaskPool,
) -> list[DesignRow]:
    """The rows of `table`."""
    measuring = arguments(family.run_length)
    known = arguments(family) | arguments(family.design) | measuring
    unknown = [name for name in options if name not in known]
    if unknown:
        raise TypeError(f"unknown argument {unknown[0]}: allowed are {', '.join(known)}")
    if neighbours and between is None:
        raise ValueError("neighbours goes with between")
    # None leaves an argument out, except where it has a meaning of its own.
    given = {k: v for k, v in options.items() if v is not None or _takes_none(known[k])}
    later = measuring.keys() - (arguments(family.design).keys() - {"digits"})
    if "for_shift" not in given:
        later.update(family._only_for_shift)
    designs = _combinations({k: v for k, v in given.items() if k not in later}, known)
    conditions = _combinations({k: v for k, v in given.items() if k in later}, known)
    _check_size(len(designs) * len(conditions))
    charts: list[tuple[Chart, Record]] = []
    if between is None:
        charts += zip(
            pool.map(family._from_options, designs, "Designing", [family]), designs, strict=True
        )
    else:
        in_range = partial(_in_range, family, between=between, neighbours=neighbours)
        # A few at a time, so that a table that grows too large is refused early.
        for at in range(0, len(designs), _RANGES_AT_ONCE):
            found = pool.map(in_range, designs[at : at + _RANGES_AT_ONCE], "Designing", [family])
            charts += [(chart, {}) for each in found for chart in each]
            _check_size(len(charts) * len(conditions))
    cases = []
    for (chart, design), condition in itertools.product(charts, conditions):
        shared = {name: design[name] for name in design if name in measuring}
        cases.append((chart, shared | condition))
    figures = pool.map(lambda case: chart_record(case[0], case[1], extras), cases, "Computing")
    shown = arguments(family) | measuring
    targets = [_targets(family, design, shown) for _, design in charts]
    rows = []
    for number, ((chart, condition), found_figures) in enumerate(zip(cases, figures, strict=True)):
        record = chart._parameters() | targets[number // len(conditions)] | found_figures
        record = {k: v for k, v in record.items() if k not in ("error", "method")}
        rows.append(DesignRow(chart, condition, record))
    if family._computed and rows and told(rows[0].record) != family._name:
        return [row._replace(record={"chart": family._name} | row.record) for row in rows]
    return rows


def _targets(family: type[Chart], design: Record, shown: Collection[str]) -> Record:
    """The columns for those arguments of a design that are not shown as constants or conditions."""
    targets = {
        f"target_{name}": design[name]
        for name in design
        if name not in (*shown, "reference", "reps", "rng")
        or (name == "limits" and str(design[name]).isalpha() and not family._any_constant)
    }
    return _with_solved(family, design, targets)


def _takes_none(parameter: inspect.Parameter) -> bool:
    if isinstance(parameter, RuleConstant):
        return NoneType in typing.get_args(parameter.annotation)
    return parameter.name == "barrier"


def _with_solved(family: type[Chart], design: Record, targets: Record) -> Record:
    """The columns of targets, and the name of the designed constant if that is not the usual one.

    `verify` can then design the same chart again.
    """
    targets = {name: value for name, value in targets.items() if name != f"target_{SOLVE_FOR}"}
    solved = family._solved_for(design, design.get(SOLVE_FOR))
    if not targets or "search" in design or solved == family._solved_for(arguments(family)):
        return targets
    return targets | {SOLVE_FOR: solved[0]}


def told(columns: Iterable[str]) -> str | None:
    """The chart that columns of these names are taken to be about."""
    keys = set(map(key, columns))
    name = next((name for name, signs in _TELLING.items() if signs & keys), None)
    return {"ewma": "mewma", None: "hotelling"}.get(name, name) if "p" in keys else name


def _in_range(
    family: type[Chart], design: Record, between: Sequence[float], neighbours: bool
) -> list[Chart]:
    """The designs whose ARL0 lies within `between`, and on request the nearest on each side."""
    if family._any_constant:
        raise ValueError(f"between is not computed for {family._name}: list the targets as arl0")
    if np.shape(between) != (2,):
        raise ValueError(f"between must be two numbers, not {between!r}")
    low, high = (float(real("between", end, above=0)) for end in between)
    if low > high:
        raise ValueError(f"between must be a lower and then a higher ARL0, not {low:g} {high:g}")
    extra = [n for n in design if n in family._constants or n not in arguments(family)]
    if extra:
        raise ValueError(f"between chooses the designs, so {extra[0]} cannot be given as well")
    require(family.design, design)
    before, inside, after = family._between(low, high, MAX_ROWS, **design)
    if neighbours:
        return [*before, *inside, *after]
    if not inside:
        cell = ", ".join(f"{name} {value}" for name, value in design.items())
        arls = sorted(each.run_length().mean() for each in (*before, *after))
        nearest = " and ".join(f"{arl:.5g}" for arl in arls)
        warnings.warn(
            f"no design with {cell} has an ARL0 from {low:g} to {high:g}; the nearest give "
            f"{nearest} (neighbours lists them)",
            DesignWarning,
            stacklevel=4,
        )
    return inside


def takes_numbers(parameter: inspect.Parameter) -> bool:
    """Whether one value of this argument is a list of numbers, rather than a list of values."""
    return Sequence[float] in (parameter.annotation, *typing.get_args(parameter.annotation))


def _combinations(
    options: Mapping[str, object], known: Mapping[str, inspect.Parameter]
) -> list[Record]:
    lists = {name: _values(known[name], value) for name, value in options.items()}
    _check_size(math.prod(map(len, lists.values())))
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _values(parameter: inspect.Parameter, given: Any) -> list[Any]:
    """The values that were given for an argument: those of a list, or else just one."""
    if isinstance(parameter, RuleConstant):
        return parameter.values_in(list(given) if isinstance(given, Iterator) else given)
    if isinstance(given, Mapping) and parameter.name == "search":
        ranges = searched_ranges(given).items()
        return [" ".join(f"{name}={low}:{high}" for name, (low, high) in ranges)]
    if not isinstance(given, Iterable) or isinstance(given, str):
        return [given]
    is_pair = parameter.name == "limits" and any(isinstance(each, Real) for each in given)
    is_one = is_pair or takes_numbers(parameter) or is_phase1_data(parameter)
    return [given] if is_one else list(given)


def _check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"a table has at most {MAX_ROWS:,} rows, not {rows:,}")
