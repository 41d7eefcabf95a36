"""Telling type checkers how `digits` and `exact` change a run length's results."""

from collections.abc import Callable
from typing import Any, Concatenate, Literal, ParamSpec, Protocol, cast, overload

from exactrl.numerics._types import Digits, Formula, Result
from exactrl.runlength._distribution import RunLength

P = ParamSpec("P")


class _Method(Protocol[P]):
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


def by_precision(method: Callable[Concatenate[Any, P], RunLength]) -> _Method[P]:
    """Decorates a `run_length`, and leaves it as it is."""
    return cast("_Method[P]", method)
