"""Choosing the constants of an update rule that detect a shift soonest."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from exactrl.charts._over_shifts import delay_at, quickest_design, searched_ranges, shifts_to_detect
from exactrl.charts.recursive._as_options import spelling
from exactrl.charts.recursive._constants import annotations, own_fields


def searched_design(
    family: Any,
    constants: Mapping[str, Any],
    target: Mapping[str, Any],
    for_shift: Any,
    search: Any,
    start: str,
) -> Any:
    """The quickest chart that meets a target, with the searched constants in their ranges."""
    if for_shift is None or search is None:
        raise ValueError(
            "for_shift and search go together: search gives the range of each constant to choose, "
            "as in search={'k': (0.1, 1.5)}"
        )
    kinds = annotations(family)
    numbers = {
        spelling(x.name): x.name for x in own_fields(family) if kinds[x.name] in (int, float)
    }
    ranges = {numbers.get(name, name): ends for name, ends in searched_ranges(search).items()}
    for name in ranges:
        if name not in numbers.values():
            raise ValueError(f"search must name some of {', '.join(numbers)}, not {name!r}")
        if constants.get(name) is not None:
            raise ValueError(f"give {name} or search for it, not both")

    def designed(chosen: dict[str, Any]) -> Any:
        return family.design(**target, **{**constants, **chosen})

    data = {name: target[name] for name in ("dist", "process")}
    delay = partial(delay_at, shifts=shifts_to_detect(for_shift), start=start, **data)
    return quickest_design(designed, delay, ranges, {x for x in ranges if kinds[x] is int})
