"""Compiling kernels: cached on disk, without the GIL, and without allocation.

Two private parts of numba are used, and kernels stay right if either is gone.

- Its cache. `cache=True` watches only a kernel's own file, so after an upgrade that changes a
  function which the kernel calls, the old machine code would still run. There is no public way to
  add to the cache's key. Without our cache, each process compiles anew.
- The option `_nrt=False`, which drops the counting of references to arrays. Those counts are
  atomic, and make threads wait for each other. Kernels only fill the arrays that they are given,
  so they need none. Without the option they are merely slower.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

_FAST = ("reassoc", "contract")


def _options() -> dict[str, Any]:
    """The options for compiling, with `_nrt` only if this release of numba knows it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    with suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            options["_nrt"] = False
    return options


_OPTIONS = _options()


def kernel(function: Callable[..., object]) -> Any:
    """The function, to be compiled when it is first called."""
    compiled: Any = numba.njit(fastmath=set(_FAST), **_OPTIONS)(function)
    with suppress(Exception):  # there is nowhere to write, or numba's cache has changed
        compiled._cache = _Cache(function)
    return compiled


class _Cache:
    """numba's cache of one kernel, in files that are named after all that goes into the kernel.

    Whatever goes wrong in it counts as a miss, since compiling again is always right.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        from numba.core.caching import FunctionCache

        self._function = function
        self._numbas: Any = FunctionCache(function)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas, name)

    def load_overload(self, *arguments: object) -> object:
        with suppress(Exception):
            return self._renamed().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(Exception):
            self._renamed().save_overload(*arguments)

    def _renamed(self) -> Any:
        """numba's cache, pointed at the files for the kernel as it now is."""
        parts = [numba.__version__, np.__version__, _OPTIONS, _FAST, *_parts(self._function, set())]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
        cache = self._numbas
        index = type(cache._cache_file)  # raises if numba no longer keeps its files' names there
        name = f"{cache._impl.filename_base}.{digest}"
        cache._cache_file = index(cache.cache_path, name, digest)
        return cache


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
