"""The constants of a chart that a user defines: checking them by their annotations."""

import dataclasses
import math
import typing
from collections.abc import Iterable
from functools import lru_cache
from types import NoneType, UnionType
from typing import Any

import numpy as np

from exactrl.numerics._checks import constant, integer

SHARED = ("n", "statistic")
"""The fields that come with the base class."""
_USUAL_LIMITS = ("h", "L", "limit")


def own_fields(kind: Any) -> list[dataclasses.Field]:
    return [field for field in dataclasses.fields(kind) if field.name not in SHARED]


def is_required(field: dataclasses.Field) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


@lru_cache(maxsize=256)
def annotations(kind: type) -> dict[str, Any]:
    """The type of each constant. One that is text, and names nothing known here, stays text."""
    try:
        return typing.get_type_hints(kind)
    except NameError:
        plain = {"float": float, "int": int, "bool": bool}
        return {x.name: plain.get(x.type, x.type) for x in own_fields(kind)}  # type: ignore[arg-type]


def limit_name(kind: type) -> str | None:
    """The constant that is the chart's limit: the one called h, L or limit, or the last float."""
    names = [field.name for field in own_fields(kind)]
    floats = [name for name in names if annotations(kind)[name] is float]
    return next((name for name in _USUAL_LIMITS if name in names), floats[-1] if floats else None)


def default_descriptions(kind: type) -> str:
    """Entries for the help of a class, which serve for any constant that it does not describe."""
    entries = {field.name: "A constant of the chart's update rule." for field in own_fields(kind)}
    limit = limit_name(kind)
    if limit:
        entries[limit] = "The chart's limit, which a design finds by default."
    return "".join(f"{name}\n    {text}\n" for name, text in entries.items())


def checked(name: str, value: Any, annotation: Any) -> Any:
    """A constant as its annotation asks for it. Other annotations than these are not checked."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (UnionType, typing.Union):
        others = [part for part in parts if part is not NoneType]
        if value is None and NoneType in parts:
            return None
        return checked(name, value, others[0] if len(others) == 1 else Any)
    if annotation is float:
        return value if isinstance(value, float) and math.isinf(value) else constant(name, value)
    if annotation is int:
        return integer(name, value, -(2**53))
    if annotation is bool:
        if value not in (True, False):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    if tuple in (annotation, origin):
        return _checked_tuple(name, value, parts)
    return tuple(value) if isinstance(value, list | np.ndarray) else value


def _checked_tuple(name: str, value: Any, parts: tuple[Any, ...]) -> tuple[Any, ...]:
    if isinstance(value, str) and parts:  # as the command gives it
        value = value.replace(":", ",").split(",")
        value = [float(word) if parts[0] is int else word for word in value]
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a tuple, not {value!r}")
    items = value.tolist() if isinstance(value, np.ndarray) else list(value)
    if not parts or parts[-1] is Ellipsis:
        parts = (parts[0] if parts else Any,) * len(items)
    if len(parts) != len(items):
        raise ValueError(f"{name} must have {len(parts)} values, not {value!r}")
    return tuple(checked(name, *pair) for pair in zip(items, parts, strict=True))
