"""From a user's data to a chart's samples, for the first data and for those that come later."""

from collections.abc import Mapping
from typing import Any

from exactrl.files._arguments import read_data
from exactrl.files._request import Needs
from exactrl.files._samples import Rows, in_turn
from exactrl.monitoring._monitored import Monitored


def needs_of(family: type[Monitored], n: float | None, given: Mapping[str, Any]) -> Needs:
    """What charts of a family need of a table, if they can use the options that are given."""
    name = family._name
    summarised = given.get("means") is not None
    if summarised and family._takes != "subgroups":
        raise ValueError(f"means goes with the charts xbar-r and xbar-s, not with {name}")
    if given.get("size") is not None:
        if not (family._sized or summarised or name == "i-mr"):
            raise ValueError(
                f"size goes with the charts u, p, np and i-mr, or with means, not with {name}"
            )
        if n is not None:
            raise ValueError(
                "give the samples' sizes either as --size COLUMN or, if equal, as --n N"
            )
    if given.get("level") is not None and not family._has_levels:
        raise ValueError(f"level goes with the chart westgard, not with {name}")
    return Needs(family._takes, name, n, family._sized, family._everyday, family._has_levels)


def needs_of_chart(chart: Monitored, given: Mapping[str, Any]) -> Needs:
    """The same for one chart."""
    needs = needs_of(type(chart), chart._parameters().get("n"), given)
    return Needs("subgroups", chart._name) if chart._sets_sizes else needs


def columns_of(read_with: Mapping[str, Any]) -> dict[str, Any]:
    """What the table of Phase II takes over from that of Phase I: its columns, and any levels."""
    return {name: read_with.get(name, ()) for name in ("like", "levels")}


def rows_for(
    chart: Monitored, name: str, data: Any, given: Mapping[str, Any], earlier: Mapping[str, Any]
) -> Rows:
    """Data in Python, read with the arguments that are given and else as `earlier` data were.

    A table's one column is cut into the chart's samples of n, as it is by the command.
    """
    needs = needs_of_chart(chart, given)
    rows = read_data(name, data, given, needs, earlier)
    is_one_column = rows.values.shape[1] == 1 and "like" in rows.read_with
    is_cut = name == "data" and is_one_column and "sample" not in rows.read_with
    if is_cut and needs.takes == "samples" and (needs.n or 1) > 1:
        return in_turn(rows, int(needs.n or 1), name)
    return rows
