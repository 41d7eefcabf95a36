"""Pickling for objects whose laws hold closures, caches and python-flint's numbers."""

import copyreg
import dataclasses
import functools
import io
import pickle
import sys
from collections.abc import Sequence
from typing import Any, SupportsIndex

from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, turn
from exactrl.numerics._formulas import Formulas
from exactrl.numerics._precision import FLOAT

_UNIQUE = {id(DOUBLE): "DOUBLE", id(RATIONALS): "RATIONALS", id(FLOAT): "FLOAT"}
_UNIQUE[id(dataclasses.MISSING)] = "MISSING"  # in the fields of a chart class that goes by value
_CACHED = type(functools.cache(id))


class Portable:
    """Pickles with all that it holds, but for what its parts keep only to save time.

    That is the contents of a `functools.cache`, the value of a `cached_property`, and the entries
    of a dict whose keys are arithmetics or tuples with one.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return pickle.loads, (pickled(self),)


def pickled(thing: object, known: Sequence[object] = ()) -> bytes:
    """A pickle of anything, with the local functions, balls and SciPy distributions in it.

    An object that the receiver already has is written as its place in `known`, for `unpickled`.
    """
    import cloudpickle  # type: ignore[import-untyped, unused-ignore]

    class Pickler(cloudpickle.Pickler):
        """A pickler that also takes the parts that `_reduced` knows."""

        def reducer_override(self, part: Any) -> Any:
            return _reduced(part) or super().reducer_override(part)

    class Referring(Pickler):
        """One that leaves out what is known."""

        def persistent_id(self, part: Any) -> int | None:
            return places.get(id(part))

    places = {id(part): place for place, part in enumerate(known)}
    file = io.BytesIO()
    (Referring if known else Pickler)(file).dump(thing)
    return file.getvalue()


def unpickled(payload: bytes, known: Sequence[object]) -> Any:
    """What our own worker pickled, with our own objects in the places of its known ones."""

    class Unpickler(pickle.Unpickler):
        """An unpickler that looks those up."""

        def persistent_load(self, place: int) -> object:
            return known[place]

    return Unpickler(io.BytesIO(payload)).load()


def _reduced(part: Any) -> str | tuple[Any, ...] | None:
    """How to rebuild a part that pickle would refuse, get wrong, or save with its caches."""
    kind = type(part)
    if id(part) in _UNIQUE:
        return _UNIQUE[id(part)]
    if kind is _CACHED:
        return _cached, (part.__wrapped__, part.cache_parameters()["maxsize"])
    if kind is Formulas:
        return Formulas, (part.generators,)
    if kind.__name__ == "arb":
        return _ball, tuple(tuple(map(int, x.man_exp())) for x in (part.mid(), part.rad()))
    if _is_scipy_normal(part):
        return _blank, (kind,), vars(part)
    plain = kind.__module__.startswith("exactrl.") and kind.__reduce__ is object.__reduce__
    if not isinstance(part, Portable) and not (plain and _has_caches(part)):
        return None
    state = {
        name: type(value)() if _by_arithmetic(value) else value
        for name, value in vars(part).items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }
    return copyreg.__newobj__, (kind,), state  # type: ignore[attr-defined]


def _is_scipy_normal(part: object) -> bool:
    """Pickle makes an object by calling `__new__` with no arguments.

    SciPy's `Normal` answers that with a `StandardNormal`, which then ignores its mu and sigma.
    """
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)
    return normal is not None and isinstance(part, normal)


def _blank(kind: type) -> object:
    return object.__new__(kind)


def _has_caches(part: object) -> bool:
    return any(
        isinstance(getattr(type(part), name, None), functools.cached_property)
        or _by_arithmetic(value)
        for name, value in getattr(part, "__dict__", {}).items()
    )


def _by_arithmetic(value: object) -> bool:
    key = next(iter(value), None) if type(value) is dict else None
    return any(isinstance(each, Arithmetic) for each in (key if type(key) is tuple else [key]))


def _cached(function: Any, size: int | None) -> Any:
    return functools.lru_cache(size)(function)


def _ball(middle: tuple[int, int], radius: tuple[int, int]) -> Any:
    import flint

    with turn(), flint.ctx.workprec(middle[0].bit_length() + 2):
        return flint.arb(middle, radius)
