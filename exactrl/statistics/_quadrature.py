"""The quadrature that the laws of measures of spread share."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._convergence import converge
from exactrl.numerics._gauss import beta_rule
from exactrl.numerics._types import Array, Floats, Number

SPARE_DIGITS = 2
"""These laws are computed to so many more digits than the results that are built on them."""
ROUNDING = 1e-15
"""The relative error that a few operations in floats leave."""
_SIZES = [2**power for power in range(9)]
"""The integrands are analytic, so a rule 256 times as fine as the first is never needed."""


def floats(x: Number) -> Floats:
    """Numbers of any arithmetic as floats, for decisions that need few digits."""
    return np.asarray(x, dtype=float)


def log_cutoff(ar: Arithmetic) -> float:
    """The c for which a term of exp(-c) times the largest is negligible.

    It lies 1.5 digits past the spare ones, since a sum leaves out many such terms.
    """
    return (ar.aim + (SPARE_DIGITS + 1.5)) * math.log(10)


@lru_cache(maxsize=128)
def composite_rule(ar: Arithmetic, panels: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1), of a Gauss-Legendre rule on each of so many equal panels.

    With two nodes for each digit, one panel integrates a bell curve out to where it is negligible.
    """
    if panels == 1:
        nodes, _, weights = beta_rule(ar, int(2 * ar.aim) + 10, 1, 1)
        return nodes, weights
    nodes, weights = composite_rule(ar, 1)
    nodes = (ar.array(np.arange(panels))[:, None] + nodes).ravel()
    return nodes / panels, np.tile(weights, panels) / panels


def by_doubling(ar: Arithmetic, rule: Callable[[int], Any], noise: Number = 0) -> tuple[Any, int]:
    """The value of `rule(size)` once it stays the same as the size doubles, and the smaller size.

    In floats, terms as large as `noise` leave rounding errors that no rule can remove, so the
    tolerance allows for them.
    """
    aim = ar.aim + SPARE_DIGITS
    if ar is DOUBLE:
        aim = -np.log10(10**-aim + ROUNDING * noise)
    with ar.active():
        found = converge(ar, rule, _SIZES, aim=aim, plausible=lambda values: np.all(values != 0))
    return found.values, found.size
