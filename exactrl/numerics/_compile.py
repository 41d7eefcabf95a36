"""Compiling kernels: cached on disk, without the GIL, and without allocation."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., object]) -> Any:
    """Kernels only fill the arrays they are given, so numba need not count references to them.

    Those counts are atomic, and would make threads wait for each other.
    """
    options: dict[str, Any] = {"_nrt": False, "fastmath": {"reassoc", "contract"}}
    return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
