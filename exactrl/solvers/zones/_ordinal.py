"""The run length under trend or alternation rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._axis import between, level_at, over_one, place_of
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.rules._order import Ordinal, Trend
from exactrl.rules._rules import Letter, Rule
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.solvers.zones._operator import Graph, Operator, graph, legendre
from exactrl.solvers.zones._walk import Walk
from exactrl.solvers.zones._zones import Zones

MAX_EXACT_STEPS = 300
_MAX_DEGREE = 400


@dataclass
class OrdinalLaw(Law):
    """Each result is computed with more and more coefficients, until it stops changing."""

    rule: Rule
    letters: tuple[Letter, ...]
    zones: Zones
    before: Zones
    history: tuple[tuple[int, int], ...]
    last: Fraction | None
    """The last point of the history."""
    start: str
    _walks: dict[Any, Walk] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._rules: list[Any] = [getattr(each, "rule", each) for each in self.rule.members]
        self.names = [str(member) for member in self.rule.members]
        self.method = f"Legendre series in the last point, on {self._graph().size} states"
        needs = [each.w if isinstance(each, Ordinal) else each.k for each in self._rules]
        self.shortest = min(needs) if self.start == "zero" and not self.history else 1
        self._memory = 10 + max(each.w for each in self._rules)
        self._longest_trend = max(
            (each.w for each in self._rules if isinstance(each, Trend)), default=0
        )

    def finite(self, order: int) -> bool:
        return True

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        _not_exact(ar, "moments are")
        if isinstance(ar, Ball) and order <= 2 and self._can_refine():
            return self._converged(ar, lambda degree: self._refined(ar, degree, order, skip))
        return self._converged(ar, lambda degree: self._walk(ar, degree).moments(order, skip))

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        def values(degree: int) -> list[Number]:
            return [self._walk(ar, degree).probability(kind, t) for t in steps]

        if ar.aim < math.inf:
            return self._converged(ar, values)[0]
        if self.start != "zero" or self.history:
            _not_exact(ar, "a head start and a steady state are")
        if steps[-1] > MAX_EXACT_STEPS or steps[-1] ** 2 * self._graph().size > 1_000_000:
            raise ValueError(
                f"exact probabilities need k <= {MAX_EXACT_STEPS} and k^2 times the number of "
                f"states <= 1,000,000, not k = {steps[-1]:,}: use digits"
            )
        return values(steps[-1] + 1)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        _not_exact(ar, "the generating function is")
        return self._converged(ar, lambda degree: [self._walk(ar, degree).generating(z)])[0][0]

    def causes(self, ar: Arithmetic) -> dict[tuple[Any, ...], Number]:
        _not_exact(ar, "the chances of each cause are")
        signals = self._graph(apart=True).signals
        causes = list(dict.fromkeys(signals))

        def values(degree: int) -> list[Number]:
            ways = self._walk(ar, degree, apart=True).ways()
            return [ways[[each == cause for each in signals]].sum() for cause in causes]

        chances = self._converged(ar, values)[0]
        names = [tuple(self.names[i] for i in sorted(cause)) for cause in causes]
        return {name: p for name, p in zip(names, chances, strict=True) if p != 0}

    def _graph(self, apart: bool = False) -> Graph:
        return graph(self.rule, self.letters, self.history, apart)

    def _converged(self, ar: Arithmetic, values: Callable[[int], Any]) -> tuple[Number, float]:
        # A run of n rises is a difference of terms about 2^n times as large.
        if getattr(ar, "bits", 53) - self._longest_trend < ar.aim * math.log2(10) + 4:
            raise Imprecise("a long trend cancels too many digits")
        degree = next(d for d in range(6, 10**4) if math.lgamma(2 * d) / math.log(10) > ar.aim)
        degree = max(degree, self._longest_trend)
        coarse = np.array(values(degree), dtype=ar.dtype)
        while degree < _MAX_DEGREE:
            degree += 2 + degree // 4
            fine = np.array(values(degree), dtype=ar.dtype)
            sizes = np.maximum(ar.magnitude(fine), -280 if ar is DOUBLE else -1e200)
            digits = float(np.min(sizes - ar.magnitude(fine - coarse)))
            if digits >= ar.aim:
                return ar.centre(fine), min(digits, ar.aim + 0.7)
            if ar is DOUBLE and degree > 60:
                raise Imprecise("the series does not converge in floats")
            coarse = fine
        raise AccuracyError(f"the series did not converge with {_MAX_DEGREE} coefficients")

    def _operator(self, ar: Arithmetic, zones: Zones, degree: int, apart: bool = False) -> Operator:
        return Operator(ar, self._graph(apart), zones.chances(ar), degree)

    def _walk(self, ar: Arithmetic, degree: int, apart: bool = False) -> Walk:
        if (ar, degree, apart) not in self._walks:
            step = self._operator(ar, self.zones, degree, apart)
            self._walks[ar, degree, apart] = Walk(step, self._first(step, apart), self._memory)
        return self._walks[ar, degree, apart]

    def _first(self, step: Operator, apart: bool = False) -> Number:
        """The density before the first point."""
        ar, degree = step.ar, step.degree
        zones = self.zones if self.start == "zero" else self.before
        density = step.blank()
        density[0, 0] = ar.number(1)
        if self.last is not None:
            level = zones.law.tails(ar, ar.number(self.last))
            position = _position(ar, zones, self.history[-1][0], level)
            density[0] = ar.centre(legendre(position, degree) * _norms(ar, degree))
        if self.start == "zero":
            return density
        lead = Walk(self._operator(ar, zones, degree, apart), density, self._memory)
        density = lead.steady_state(self.start).copy()
        if self.zones != self.before:
            for zone in range(len(self.letters)):
                rows = step.nodes.zones[: step.nodes.size] == zone
                density[rows] = ar.matmul(
                    ar.centre(density[rows]), self._transfer(ar, zone, degree)
                )
        return density

    def _transfer(self, ar: Arithmetic, zone: int, degree: int) -> Number:
        """The matrix that takes a zone's density from the in-control scale to the changed one."""
        law = self.zones.law
        low, high = self.before.levels(ar)[zone : zone + 2]
        width = between(low, high)
        if not width > 0:
            return ar.array(np.eye(degree, dtype=int))
        parts = [(between(low, kink), between(kink, high)) for kink in law.kinks(ar)]
        kinks = [place_of(part) for part in parts if part[0] > 0 and part[1] > 0]

        def products(place: Number) -> Number:
            u, rest = level_at(place)
            level = law.levels(ar, low[0] + u * width, high[1] + rest * width)
            before = ar.centre(legendre(u, degree))
            after = ar.centre(legendre(_position(ar, self.zones, zone, level), degree))
            return (before[:, None] * after).reshape(degree**2, -1) + 2  # kept positive

        means = over_one(ar, 1, 1, kinks, products, degree**2) - 2
        return ar.centre(means.reshape(degree, degree) * _norms(ar, degree))

    def _can_refine(self) -> bool:
        if self._graph().size < 300:
            return False
        with DOUBLE.active():
            try:
                return self.moments(DOUBLE, 1, 0)[0][0] < 1e7
            except Imprecise:
                return False

    def _refined(self, ar: Ball, degree: int, order: int, skip: int) -> list[Number]:
        """The moments of a large chart from y (I - K) = b, solved in floats and refined in balls.

        Each long step gains some ten digits, where a walk would need dozens of them.
        """
        step = self._operator(ar, self.zones, degree)
        quick = Operator(DOUBLE, step.nodes, [float(p) for p in step.chances], degree)
        pilot = next(walk for key, walk in self._walks.items() if key[0] is DOUBLE)
        right = self._first(step)
        for _ in range(skip):
            right = ar.centre(step(right)[0])
        masses = []
        for _ in range(order):
            size = ar.centre(right[:, 0].sum())
            if size == 0:
                return [size] * order
            y, residual = step.blank(), right
            for _ in range(int(ar.aim)):
                term = (residual * (1 / size)).astype(float)
                change = np.zeros_like(term)
                for _ in pilot.hazards:
                    change, term = change + term, quick(term)[0]
                change += term / pilot.hazards[-1]
                y = y + change.astype(object) * size
                left = math.log10(max(np.abs(change).sum(), 1e-300)) + ar.magnitude(size)
                if left - 4 < ar.magnitude(y[:, 0].sum()) - ar.aim:
                    break
                residual, size = right - y + step(y)[0], ar.centre(ar.number(10) ** int(left - 10))
            else:
                raise AccuracyError("iterative refinement did not converge")
            right = y
            masses.append(y[:, 0].sum())  # E[X], and then E[X (X + 1) / 2]
        return masses if order == 1 else [masses[0], 2 * masses[1] - masses[0]]


def _position(ar: Arithmetic, zones: Zones, zone: int, level: Any) -> Number:
    """Where a level lies within a zone, from 0 to 1."""
    low, high = zones.levels(ar)[zone : zone + 2]
    width = between(low, high)
    return between(low, level) * (1 / width if width > 0 else ar.number(0))


def _norms(ar: Arithmetic, degree: int) -> Number:
    return ar.array([2 * k + 1 for k in range(degree)])


def _not_exact(ar: Arithmetic, subject: str) -> None:
    if ar.aim == math.inf:
        raise AccuracyError(f"with trend or alternation rules, {subject} not rational: use digits")
