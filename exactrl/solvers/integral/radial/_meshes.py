"""Nodes for the state of a MEWMA, w' = rho w + X, within a ball, for a normal vector X.

Without a shift only the length of w matters (Rigdon 1995a), so the nodes lie on a radius. With one,
the state is the component x of w along the shift, and the length y of the rest (Rigdon 1995b). That
is a point of a half disc, and its two coordinates move independently: x is normal and y is
noncentral chi.

On the half disc, nodes lie on chords of equal y, as many as each one's length needs, so the costly
density of y is needed only for pairs of chords. With y = sin(a), the integral along a chord is
analytic in a. For even p it is periodic too, and the chords are equally spaced in a. For odd p it
is even in cos(a), where they take the upper half of a Gauss-Legendre rule.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._special import bounded_exp, pi
from exactrl.numerics._types import Array, Number
from exactrl.solvers.integral.radial._chi import chi_density, chi_tails

SIZE_PER_CHORD = 4
"""The size of a half disc counts quarters of a chord, so that each refinement is modest."""


class RadiusMesh:
    """The origin, and then so many nodes on a radius. Here x is 0, and y is the whole length.

    The origin is the starting value, and no step leads to it. Weights lack a constant factor.
    """

    def __init__(self, ar: Arithmetic, p: int, radius: Number, size: int) -> None:
        self.ar, self.p, self.radius = ar, p, radius
        nodes, self._weights = legendre_rule(ar, size)
        self.y: Array = ar.centre(np.append(0, radius * nodes))
        self.x: Array = 0 * self.y
        self.y_dimensions = p

    def step(self, rho: Number, mean: Number, sd: Number) -> tuple[Array, Array]:
        """From the origin and each node, the weights of going to each node and a signal's chance.

        Each row is rescaled to add up to the exact chance of no signal.
        """
        x, y = (rho * self.x + mean) / sd, rho * self.y / sd
        stays, exits = chi_tails(self.ar, self.p, x * x + y * y, (self.radius / sd) ** 2)
        matrix = self._kernel(x, y, sd)
        totals = matrix.sum(axis=1)
        matrix *= (stays / np.where(self.ar.centre(totals) > 0, totals, 1))[:, None]
        return matrix, exits

    def _kernel(self, x: Array, y: Array, sd: Number) -> Array:
        """The weights of going to each node, up to a constant, from means in units of `sd`."""
        return chi_density(self.ar, self.p, y * y, self.y[1:] / sd) * self._weights

    def isotropic_weights(self, lengths: Array) -> Array:
        """What turns a density of the nodes' `lengths` into masses, if all directions are alike."""
        return self._weights


class HalfDiscMesh(RadiusMesh):
    """The origin, and then nodes on chords."""

    def __init__(self, ar: Arithmetic, p: int, radius: Number, size: int) -> None:
        self.ar, self.p, self.radius, self.y_dimensions = ar, p, radius, p - 1
        counts = nodes_on_chords(size, p, ar.aim)
        half_lengths, heights, spacings = _chords(ar, p, len(counts))
        rules = [legendre_rule(ar, count) for count in counts]
        nodes, weights = map(np.concatenate, zip(*rules, strict=True))
        self._chord_of_node = chord = np.repeat(np.arange(len(counts)), counts)
        self._first_nodes = np.cumsum([1, *counts[:-1]])
        self.x = ar.centre(np.append(0, radius * half_lengths[chord] * (2 * nodes - 1)))
        self.y = ar.centre(np.append(0, radius * heights[chord]))
        self._weights = weights * (spacings * half_lengths)[chord]

    def _kernel(self, x: Array, y: Array, sd: Number) -> Array:
        ar, firsts = self.ar, self._first_nodes
        between_chords = chi_density(ar, self.p - 1, y[[0, *firsts]] ** 2, self.y[firsts] / sd)
        root_two = np.sqrt(ar.number(2))
        matrix = self.x[1:] / (sd * root_two) - x[:, None] / root_two
        matrix *= -matrix
        matrix = bounded_exp(matrix)
        for rows, to_chords in zip(np.split(matrix, firsts), between_chords, strict=True):
            rows *= to_chords[self._chord_of_node] * self._weights
        return matrix

    def isotropic_weights(self, lengths: Array) -> Array:
        return self._weights * (self.y[1:] / lengths) ** (self.p - 2) / lengths


def _chords(ar: Arithmetic, p: int, count: int) -> tuple[Array, Array, Array]:
    """The half-lengths and heights of chords of the unit half disc, and their weights in y."""
    if p % 2 == 0:
        angles = ar.array(2 * np.arange(count) + 1) * pi(ar) / (4 * count)
        half_lengths = np.sin(angles)
        return half_lengths, np.cos(angles), half_lengths
    nodes, weights = (part[count:] for part in legendre_rule(ar, 2 * count))
    half_lengths = 2 * nodes - 1
    heights = np.sqrt(4 * nodes * (1 - nodes))
    return half_lengths, heights, weights * half_lengths / heights


def nodes_on_chords(size: int, p: int, digits: float) -> list[int]:
    """The number of nodes on each chord, from the shortest to the longest.

    A chord's nodes are in proportion to its length, beyond a few that even the shortest needs, and
    all the numbers grow with `size`. The coefficients are empirical, and affect only the time.
    """
    # The density of y has the factor y^(p - 2), which takes a few more chords.
    chords = math.ceil(size / SIZE_PER_CHORD * (1 + min(p - 2, 8) / 60))
    on_shortest = 0.2 * digits + size / 32
    on_diameter = 1.9 * size / SIZE_PER_CHORD
    lengths = np.sin((np.arange(chords) + 0.5) * math.pi / (2 * chords))
    return np.ceil(on_shortest + (on_diameter - on_shortest) * lengths).astype(int).tolist()
