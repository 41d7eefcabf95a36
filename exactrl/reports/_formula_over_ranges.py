"""Testing a formula for a chart's run length at each of many values of its constants."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from exactrl.charts._base import Chart, arguments
from exactrl.reports._formats import Record
from exactrl.reports._table import MAX_ROWS


def checked_over(
    family: type[Chart], ranges: Mapping[str, Sequence[Any]], formula: str, of: str, at: object
) -> list[Record]:
    """For each combination of the arguments, our value, the formula's, and whether they agree."""
    count = math.prod(map(len, ranges.values()))
    if count > MAX_ROWS:
        raise ValueError(f"a formula is checked at up to {MAX_ROWS:,} points, not {count:,}")
    accepted, records = arguments(family.run_length), []
    for values in itertools.product(*ranges.values()):
        given = dict(zip(ranges, values, strict=True))
        conditions = {name: value for name, value in given.items() if name in accepted}
        numbers = {name: value for name, value in given.items() if _is_finite_number(value)}
        length = family._from_options(given).run_length(**conditions)
        verdict = length.check(formula, of, at, where=numbers)
        figures = {"computed": verdict.ours, "formula": verdict.theirs, "agrees": verdict.equal}
        records.append(given | figures)
    return records


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
