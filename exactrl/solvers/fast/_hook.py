"""The one hook through which every tuned kernel is called, so that all can be switched off."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_KERNELS_ALLOWED = ContextVar("kernels_allowed", default=True)


def fast_path(kernel: Callable[Arguments, Answer | None]) -> Callable[Arguments, Answer | None]:
    """Mark a function as a kernel, which returns None to leave a case to the general solver."""

    @wraps(kernel)
    def attempt(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer | None:
        return kernel(*args, **kwargs) if _KERNELS_ALLOWED.get() else None

    return attempt


@contextmanager
def general_route() -> Iterator[None]:
    """Within this block every kernel declines, so that results come from the general solvers."""
    token = _KERNELS_ALLOWED.set(False)
    try:
        yield
    finally:
        _KERNELS_ALLOWED.reset(token)
