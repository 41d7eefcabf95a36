"""Telling type checkers how `digits` and `exact` change a run length's results."""

from collections.abc import Callable
from typing import Any, Concatenate, Literal, ParamSpec, Protocol, cast, overload

from exactrl.numerics._types import Digits, Formula, Result
from exactrl.runlength._distribution import RunLength

P = ParamSpec("P")


class _RunLengthMethod(Protocol[P]):
    """A bound `run_length`, whose results are floats unless more is asked for."""

    @overload
    def __call__(self, *args: Any, digits: int, **kwargs: Any) -> RunLength[Digits]: ...
    @overload
    def __call__(self, *args: Any, exact: Literal[True], **kwargs: Any) -> RunLength[Formula]: ...
    @overload
    def __call__(self, *args: Any, digits: int | None, **kwargs: Any) -> RunLength[Result]: ...
    @overload
    def __call__(self, *args: Any, exact: bool, **kwargs: Any) -> RunLength[Result]: ...
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> RunLength[float]: ...


def by_precision(method: Callable[Concatenate[Any, P], RunLength]) -> _RunLengthMethod[P]:
    """Gives a `run_length` these overloads. At run time the method is left as it is."""
    return cast("_RunLengthMethod[P]", method)
