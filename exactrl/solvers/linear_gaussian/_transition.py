"""One step of the density of the runs that have not signalled.

Write the state as (z, w), where z is the chart's statistic. If p is the density of the runs that
are left, the next is

    p'(v') = integral of p(v) P(v' | v) dv,   for low < z' < high.

The limits cut p off in z, so z is put on Gauss-Legendre nodes, as in Nystrom's method. In w it is
smooth and nearly normal, so at each node we keep its Hermite moments (a Galerkin method). With no w
this is Nystrom's method itself. The moments are those of w in standard units, given z, under a
normal reference law that is kept close to p.

A matrix for this step would have (nodes * moments)^2 entries. But in standard units the step is a
rotation of independent normal variables, and it can be taken in three small parts.

1. Rotate (w, a) into (e, r), where e is the error of predicting z' from z alone.
2. Rotate (z, e) into (z', f), where f is the error of predicting z from z' alone. Two nodes z and
   z' fix both e and f, so this is a sum over the nodes, and it leaves r as it is.
3. Rotate (f, r) into w' and one more variable, which is integrated out.

A rotation takes Hermite polynomials to others of the same total degree, so the first and the last
are exact. The chance of a signal is an integral over the tails of e, which has a closed form. It is
never found as a loss of mass, and so a long ARL keeps its digits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._types import Floats
from exactrl.solvers.linear_gaussian._hermite import HermiteBasis, hermite_values
from exactrl.solvers.linear_gaussian._system import (
    LinearStep,
    NormalState,
    solved,
    triangular_root,
)

_UNDERFLOW = 40.0  # deviations at which a normal density is 0 in floats


class StatisticNodes(NamedTuple):
    """A quadrature rule in the chart's statistic."""

    places: Floats
    weights: Floats


class SurvivorDensity(NamedTuple):
    """The density of some runs, as the Hermite moments of the mass at each node."""

    nodes: StatisticNodes
    reference: NormalState
    """Its root is lower triangular, so the first standard unit is that of the statistic."""
    moments: Floats

    @property
    def standard_places(self) -> Floats:
        return (self.nodes.places - self.reference.mean[0]) / self.reference.root[0, 0]

    def totals(self) -> Floats:
        """The mass, and then the integral of each variable in the reference's standard units."""
        masses, variables = self.moments[:, 0], len(self.reference.mean)
        others = self.moments[:, 1:variables].sum(axis=0)
        return np.array([masses.sum(), masses @ self.standard_places, *others])

    def centred(self, basis: HermiteBasis) -> "SurvivorDensity":
        """The same density, with the reference moved to its mean."""
        totals = self.totals()
        offset = totals[1:] / totals[0]
        mean, root = self.reference
        moments = basis.translated(self.moments, -offset[1:])
        return SurvivorDensity(self.nodes, NormalState(mean + root @ offset, root), moments)

    def referred_to(self, reference: NormalState, basis: HermiteBasis) -> "SurvivorDensity":
        """The same density, in the standard units of another reference, which is not degenerate."""
        offset = solved(reference.root, self.reference.mean - reference.mean)[1:]
        if reference.root is self.reference.root:
            return SurvivorDensity(self.nodes, reference, basis.translated(self.moments, offset))
        matrix = solved(reference.root, self.reference.root)
        moments = basis.transformed(self.moments, matrix[1:, 1:])
        offsets = offset + np.outer(self.standard_places, matrix[1:, 0])
        return SurvivorDensity(self.nodes, reference, basis.translated(moments, offsets))


def normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def within_limits(
    law: NormalState, nodes: StatisticNodes, basis: HermiteBasis, limits: tuple[float, float]
) -> tuple[float, SurvivorDensity]:
    """The chance that a normal state signals, and the density of what is left of it."""
    mean, sd = law.mean[0], law.root[0, 0]
    moments = np.zeros((len(nodes.places), basis.size))
    moments[:, 0] = nodes.weights * normal_density((nodes.places - mean) / sd) / sd
    low, high = limits
    return ndtr((low - mean) / sd) + ndtr((mean - high) / sd), SurvivorDensity(nodes, law, moments)


class StepRotation:
    """The three rotations of a step. They depend on the reference's root, but not on any mean."""

    def __init__(self, step: LinearStep, root: Floats, basis: HermiteBasis) -> None:
        """Find the two rotations, and their effect on the Hermite polynomials."""
        self.basis = basis
        # The next state, less its mean, is `columns` times (z, w, a) in standard units.
        columns = np.column_stack([step.A @ root, step.b])
        self.slope = columns[0, 0]
        self.error_sd = float(np.linalg.norm(columns[0, 1:]))
        self.sd = math.hypot(self.slope, self.error_sd)
        first, _ = np.linalg.qr(columns[0, 1:, None], mode="complete")
        first *= np.sign(first[:, 0] @ columns[0, 1:])
        on_z, on_e_and_r = columns[1:, 0], columns[1:, 1:] @ first
        on_e, on_r = on_e_and_r[:, 0], on_e_and_r[:, 1:]
        on_next_z = (self.slope * on_z + self.error_sd * on_e) / self.sd
        on_f = (self.error_sd * on_z - self.slope * on_e) / self.sd
        self.next_root = np.zeros_like(root)
        self.next_root[:, 0] = self.sd, *on_next_z
        self.next_root[1:, 1:], last = triangular_root(np.column_stack([on_f, on_r]))
        self.first = basis.embedding(first[:-1]).T
        self.last = basis.embedding(last)


class DensityStep:
    """A step from the nodes and the reference of `source` to other nodes."""

    def __init__(
        self,
        step: LinearStep,
        rotation: StepRotation,
        source: SurvivorDensity,
        nodes: StatisticNodes,
        limits: tuple[float, float],
    ) -> None:
        """Tabulate the polynomials for each pair of nodes, and the chances beyond the limits."""
        self._rotation, self.nodes = rotation, nodes
        self.reference = NormalState(step.A @ source.reference.mean + step.c, rotation.next_root)
        degree, z, sd = rotation.basis.degree, source.standard_places, rotation.error_sd
        predicted = self.reference.mean[0] + rotation.slope * z
        e = (nodes.places - predicted[:, None]) / sd
        f = (sd * z[:, None] - rotation.slope * e) / rotation.sd
        e, f = (np.clip(each, -_UNDERFLOW, _UNDERFLOW) for each in (e, f))
        # For each node, a matrix whose product takes the sum over e's degrees, or over the nodes.
        kernel = normal_density(e) * nodes.weights / sd
        self._at_e = hermite_values(e, degree, kernel).transpose(1, 2, 0)
        self._at_f = hermite_values(np.ascontiguousarray(f.T), degree).transpose(1, 0, 2)
        low, high = limits
        signs = (-1.0) ** np.arange(degree + 1)[:, None]
        tails = _upper_tail((high - predicted) / sd, degree)
        tails += signs * _upper_tail((predicted - low) / sd, degree)
        # Only the terms of degree 0 in r have any mass.
        by_degree = np.zeros((degree + 1, rotation.basis.size, len(z)))
        by_degree[:, 0] = tails
        self.exits = (rotation.first.T @ by_degree.reshape(-1, len(z))).T
        """The chance of a signal is the sum of these times the moments."""

    def advance(self, moments: Floats) -> Floats:
        """The moments at the new nodes, in the standard units of `reference`."""
        count, size = moments.shape
        in_e_and_r = (self._rotation.first @ moments.T).T.reshape(count, -1, size)
        in_e_and_r = np.ascontiguousarray(in_e_and_r)
        in_f_and_r = np.zeros((len(self._at_f), *in_e_and_r.shape[1:]))
        for in_r, degrees in self._rotation.basis.groups:  # no term is above the total degree
            between_nodes = self._at_e[..., :degrees] @ in_e_and_r[:, :degrees, in_r]
            in_f_and_r[:, :degrees, in_r] = self._at_f[:, :degrees] @ between_nodes.swapaxes(0, 1)
        return (self._rotation.last @ in_f_and_r.reshape(len(in_f_and_r), -1).T).T


def _upper_tail(x: Floats, degree: int) -> Floats:
    """The integral from x upwards of h_k times the normal density, with a row for each k."""
    x = np.clip(x, -_UNDERFLOW, _UNDERFLOW)
    values = hermite_values(x, degree, normal_density(x))[:-1]
    return np.vstack([ndtr(-x), values / np.sqrt(np.arange(1, degree + 1))[:, None]])
