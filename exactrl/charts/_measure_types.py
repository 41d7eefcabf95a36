"""Telling type checkers what `arl`, `ats` and `anos` take and give.

Those methods pass their conditions on to `run_length`, and accept arrays where it takes numbers. No
type can be derived from a signature in that way, so the conditions of all charts are listed here.
tests/test_types.py fails if this list and the signatures of `run_length` differ.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Never, Protocol, TypeAlias, TypedDict, TypeVar, Unpack, overload

from exactrl.numerics._types import Array, Constant, Data, Digits, Floats, Formula

Several: TypeAlias = Sequence[Any] | Array
Adjusted = TypeVar("Adjusted", contravariant=True)
"""The type of the argument `adjusted`: bool for `ats`, and Never for the others, which lack it."""


class _UnlistedConditions(TypedDict, total=False):
    """The conditions that take a single value in any call."""

    dist: object
    process: object
    after: object
    drift: Constant
    start: str
    states: int | None
    estimate: str
    estimator: str | None
    limits: Sequence[float] | float | None
    levels: Sequence[float] | float | None


class OneCase(_UnlistedConditions, total=False):
    """Conditions that describe a single run length."""

    scale: Constant
    tau: int
    reference: int | None


class ManyCases(_UnlistedConditions, total=False):
    """Conditions of which some may be arrays."""

    scale: Constant | Several
    tau: int | Several
    reference: int | None


class AnyCases(_UnlistedConditions, total=False):
    """Conditions whose types do not tell what comes back, such as symbols or Phase I data."""

    scale: object
    tau: object
    reference: Data


class MeasureMethod(Protocol[Adjusted]):
    """A bound `arl`, `ats` or `anos`. The first of these forms that fits a call gives its type."""

    @overload
    def __call__(
        self,
        shift: Constant = 0,
        *,
        digits: None = None,
        exact: Literal[False] = False,
        adjusted: Adjusted = ...,
        **conditions: Unpack[OneCase],
    ) -> float: ...
    @overload
    def __call__(
        self,
        shift: Constant = 0,
        *,
        digits: int,
        exact: Literal[False] = False,
        adjusted: Adjusted = ...,
        **conditions: Unpack[OneCase],
    ) -> Digits: ...
    @overload
    def __call__(
        self,
        shift: Constant = 0,
        *,
        digits: None = None,
        exact: Literal[True],
        adjusted: Adjusted = ...,
        **conditions: Unpack[OneCase],
    ) -> Formula: ...
    @overload
    def __call__(
        self,
        shift: Constant | Several = 0,
        *,
        digits: None = None,
        exact: Literal[False] = False,
        adjusted: Adjusted = ...,
        **conditions: Unpack[ManyCases],
    ) -> Floats: ...
    @overload
    def __call__(
        self,
        shift: object = 0,
        *,
        digits: int | None = None,
        exact: bool = False,
        adjusted: Adjusted = ...,
        **conditions: Unpack[AnyCases],
    ) -> Any: ...


def typed_measure(method: Callable[..., Any]) -> MeasureMethod[Never]:
    """Gives `arl` or `anos` these forms. At run time the method is left as it is."""
    return method


def typed_time(method: Callable[..., Any]) -> MeasureMethod[bool]:
    """The same for `ats`."""
    return method
