"""Compiling kernels: cached on disk, without the GIL, and without allocation."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

_OPTIONS: dict[str, Any] = {"_nrt": False, "nogil": True, "error_model": "numpy"}
_FAST = ("reassoc", "contract")


def kernel(function: Callable[..., object]) -> Any:
    """Kernels only fill the arrays they are given, so numba need not count references to them.

    Those counts are atomic, and would make threads wait for each other.
    """
    compiled: Any = numba.njit(fastmath=set(_FAST), **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # with nowhere to write, each process compiles anew
        compiled._cache = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    """numba watches only a kernel's own file. Here files are named after all that goes into it."""

    def load_overload(self, sig: object, target_context: object) -> object:
        parts = [numba.__version__, np.__version__, _OPTIONS, _FAST, *_parts(self._py_func, set())]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
        name = f"{self._impl.filename_base}.{digest}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, digest)
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _parts(value: Any, seen: set[object]) -> Iterator[object]:
    """The code of a kernel and of those it calls, and the constants that are compiled into them."""
    value = getattr(value, "py_func", value)
    if isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _parts(value.co_consts, seen)
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for each in value:
            yield from _parts(each, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif not hasattr(value, "__code__"):
        yield getattr(value, "_fields", None), getattr(value, "__name__", value)
    elif value not in seen and not value.__module__.startswith(("numpy", "numba")):
        seen.add(value)
        names, spaces = sorted(_names(value.__code__)), [value.__globals__]
        used = [cell.cell_contents for cell in value.__closure__ or ()]
        for space in spaces:
            for each in (space[name] for name in names if name in space):
                if not isinstance(each, ModuleType):
                    used.append(each)
                elif not any(vars(each) is known for known in spaces):
                    spaces.append(vars(each))
        yield from _parts([value.__code__, value.__defaults__, used], seen)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))
