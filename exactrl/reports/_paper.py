"""The rows of `table`, rearranged with shifts down and designs across."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from exactrl.charts._base import Chart
from exactrl.reports._comparison import Comparison, TableEntry, columns_of
from exactrl.reports._formats import Record
from exactrl.reports._records import telling_constants


class DesignRow(NamedTuple):
    """A row of a table, with the chart and the arguments of `run_length` that gave it."""

    chart: Chart
    conditions: Record
    record: Record


def paper_layout(rows: Sequence[DesignRow]) -> Comparison:
    """A column for each design and set of conditions. What all of them share is said once."""
    if not rows:
        raise ValueError("there are no designs to lay out")
    shifts, scales = ({row.conditions.get(name) for row in rows} for name in ("shift", "scale"))
    change = (
        "scale"
        if len(shifts) == 1 and scales != {None} and (shifts == {None} or len(scales) > 1)
        else "shift"
    )
    settings: dict[str, tuple[Record, list[DesignRow]]] = {}
    for row in rows:
        conditions = {x: y for x, y in row.conditions.items() if x not in (change, "digits")}
        setting = telling_constants(row.chart) | conditions
        settings.setdefault(repr(setting), (setting, []))[1].append(row)
    every, groups = zip(*settings.values(), strict=True)
    shared = {
        x: y for x, y in every[0].items() if all(repr(each.get(x)) == repr(y) for each in every)
    }
    if len(every) == 1:
        shared = {}
    columns = columns_of(
        [""] * len(every), [{x: y for x, y in each.items() if x not in shared} for each in every]
    )
    entries = []
    for column, group in zip(columns, groups, strict=True):
        for row in group:
            at = float(row.conditions.get(change, 0))
            for measure, value in row.record.items():
                if measure in ("arl", "sdrl", "ats") or measure.startswith(("q0.", "arl_p")):
                    figure = math.nan if value is None else float(value)
                    stderr = row.record.get("stderr", 0) if measure == "arl" else 0
                    entries.append(TableEntry(column.label, measure, at, None, figure, stderr))
    charts = {column.label: group[0].chart for column, group in zip(columns, groups, strict=True)}
    return Comparison(columns, entries, change, {"chart": rows[0].chart._name} | shared, charts)
