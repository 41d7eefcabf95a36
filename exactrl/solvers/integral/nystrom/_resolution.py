"""How short the panels must be to resolve a density.

A law's quartiles say nothing of a narrow peak, such as a mixture's small component. Refining the
panels' nodes would converge too slowly, and would not notice a peak that falls between them all.
But the law's tails hold the peak's mass however narrow it is. So panels are shortened until a Gauss
rule on the density gives each the mass that the tails give it.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._axis import intervals
from exactrl.numerics._gauss import legendre_rule
from exactrl.solvers.integral.nystrom._increment import LEAST_UNIT, Increment

_NODES = 14
"""A full panel has this many nodes after its first few refinements in double precision."""
_TOLERANCE = 1e-11
"""In a panel's mass. It is above the 5e-12 within which a SciPy density must integrate to 1."""
_SHRINK = 1.5
"""Halving would overshoot more, and the work goes as the cube of the number of panels."""
_MAX_PANELS = 1000
"""So many would be past the limit on nodes, so the caller refuses whatever is returned then."""


def resolving_unit(increment: Increment, unit: float, low: float, high: float) -> float:
    """A length, at most `unit`, such that panels twice as long resolve the density in a range."""
    if increment.law.single_peak and increment.unit > LEAST_UNIT * float(increment.sd):
        return unit  # the quartiles have measured the only peak
    with DOUBLE.active():
        while 0 < high - low < 2 * unit * _MAX_PANELS:
            if not _worst_error(increment, 2 * unit, low, high) > _TOLERANCE:
                break
            unit /= _SHRINK
    return unit


def _worst_error(increment: Increment, length: float, low: float, high: float) -> float:
    """The largest error in the mass of a panel of this length."""
    breaks = [float(singularity.place) for singularity in increment.singularities]
    grid = low + length * np.arange(math.ceil((high - low) / length))
    edges = np.unique(np.clip([*grid, *breaks, high], low, high))
    starts, widths = edges[:-1], np.diff(edges)
    nodes, weights = legendre_rule(DOUBLE, _NODES)
    density = increment.law.density(DOUBLE, starts[:, None] + widths[:, None] * nodes)
    errors = abs(density @ weights * widths - intervals(*increment.law.tails(DOUBLE, edges)))
    for singularity, place in zip(increment.singularities, breaks, strict=True):
        if singularity.is_branch_point:  # near a branch point the panels shrink of themselves
            errors[(starts < place + length) & (edges[1:] > place - length)] = 0
    return float(errors.max())
