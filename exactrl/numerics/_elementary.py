"""numpy's elementary functions, with types that say that they take any `Number`.

On a ball, or an array of balls, numpy calls the ball's own method of the same name.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np

from exactrl.numerics._types import Array, Number, Values

_OfOne: TypeAlias = Callable[[Number], Any]
_OfTwo: TypeAlias = Callable[[Number, Number], Any]

exp = cast(_OfOne, np.exp)
expm1 = cast(_OfOne, np.expm1)
log = cast(_OfOne, np.log)
log1p = cast(_OfOne, np.log1p)
sqrt = cast(_OfOne, np.sqrt)
maximum = cast(_OfTwo, np.maximum)
minimum = cast(_OfTwo, np.minimum)
where = cast(Callable[[Any, Number, Number], Any], np.where)


def shaped_like(given: Values, results: Array) -> Values:
    """The results in the shape of what was given: an array, or else a single number."""
    return cast(Values, results.reshape(np.shape(cast(Array, given)))[()])
