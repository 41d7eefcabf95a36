"""Telling a list of sizes of Phase I from the data of one Phase I.

`arl(reference=...)` takes both, and counts or rounded measurements are integers just as sizes are.
What tells them apart is order: m values in control rise throughout with a chance of at most 1 / m!.
"""

from itertools import pairwise
from numbers import Integral

import numpy as np

_FEW = 10  # hardly any Phase I has fewer samples than this


def lists_sizes(reference: object, counts: bool) -> bool:
    """Whether `reference` lists sizes, for a chart of `counts` or else of measurements."""
    if isinstance(reference, np.ndarray) and reference.ndim == 1:
        reference = reference.tolist()
    if not isinstance(reference, list | tuple | range) or not reference:
        return False
    sizes = [entry for entry in reference if entry is not None]
    if not all(isinstance(size, Integral) for size in sizes):
        return False
    if len(sizes) < len(reference):  # None asks for known parameters, and is refused in data
        return True
    if min(sizes) < 2:
        return False
    if all(a < b for a, b in pairwise(sizes)) or all(a > b for a, b in pairwise(sizes)):
        return True
    # Too few to be a Phase I, each large enough to be its size, and further apart than
    # measurements usually are. Counts are often that far apart.
    return not counts and len(sizes) < _FEW <= min(sizes) and max(sizes) >= 2 * min(sizes)
