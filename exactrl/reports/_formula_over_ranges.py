"""Testing a formula for a chart's run length at each of many values of its constants."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from exactrl.charts._base import Chart, arguments
from exactrl.numerics._errors import NoValue
from exactrl.reports._formats import Record
from exactrl.reports._table import MAX_ROWS

_COLUMNS = "computed", "formula", "difference", "agrees"


def checked_over(
    family: type[Chart], ranges: Mapping[str, Sequence[Any]], formula: str, of: str, at: object
) -> list[Record]:
    """For each combination of the arguments, our value, the formula's, and whether they agree.

    The formula may also name arguments that keep their defaults. Where it has no value, it fails.
    """
    count = math.prod(map(len, ranges.values()))
    if count > MAX_ROWS:
        raise ValueError(f"a formula is checked at up to {MAX_ROWS:,} points, not {count:,}")
    accepted, records = arguments(family.run_length), []
    defaults = {name: parameter.default for name, parameter in accepted.items()}
    for values in itertools.product(*ranges.values()):
        given = dict(zip(ranges, values, strict=True))
        chart = family._from_options(given)
        length = chart.run_length(**{name: given[name] for name in given if name in accepted})
        named = defaults | chart._parameters() | given
        numbers = {name: value for name, value in named.items() if _is_finite_number(value)}
        figures: tuple[object, ...]
        try:
            verdict = length.check(formula, of, at, where=numbers)
            difference = float(f"{float(verdict.difference):.3g}")  # the rest may be rounding
            figures = verdict.ours, verdict.theirs, difference, verdict.equal
        except NoValue:
            figures = getattr(length, of)(*([] if at is None else [at])), None, None, False
        records.append(given | dict(zip(_COLUMNS, figures, strict=True)))
    return records


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
