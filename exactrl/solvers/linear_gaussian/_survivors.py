"""Following the runs that have not signalled, from point to point, at one resolution.

_transition.py takes one step. This file chooses the reference law and the nodes for each.

- The reference's mean is that of the survivors, so that even a far tail needs few polynomials.
- Its covariance is at first that of the state with no limits. That starts degenerate if the chart
  starts from a point. Once it is near the stationary covariance, it is replaced by that.
- From then on every step is the same matrix K, for as long as the survivors' mean stays near the
  reference's. The densities p, p K, p K^2 and so on nearly lie in a space of few dimensions, so
  they are followed in an orthonormal basis of it (Arnoldi 1951). K itself is applied only when
  that basis must grow, which is some tens of times in hundreds or thousands of points.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats
from exactrl.runlength._stepping import NextPoint, Settling, SteppedRun
from exactrl.solvers.linear_gaussian._hermite import hermite_basis
from exactrl.solvers.linear_gaussian._system import LinearStep, LinearSystem, NormalState, solved
from exactrl.solvers.linear_gaussian._transition import (
    DensityStep,
    StatisticNodes,
    StepRotation,
    SurvivorDensity,
    within_limits,
)

# Work is counted in floating-point operations, of which a core does some 2e10 in a second.
_MAX_WORK = 1.5e11
_WORK_OF_A_CALL = 7e5  # what Python itself spends on the cheapest step
_WORK_OF_A_VALUE = 100  # of a Hermite polynomial at a pair of nodes, which is bound by memory
_MAX_ENTRIES = 3e7  # in each of a step's few large arrays, which keeps them all within 2 GB
TOO_MUCH_WORK = (
    "the chart and the data together remember too much for the run length to be computed to ten "
    "digits in a few seconds: use simulate"
)

_SPARE_NODES = 6  # what a Gauss rule needs even for a narrow interval
_NEAR_MEAN = 0.3  # a mean that is off by this many deviations costs the series few terms
_MAX_CONDITION = 1e9  # a stationary law that is thinner in some direction counts as degenerate
_MAX_BASIS = 250  # vectors; the basis is then started afresh
# Sums of basis vectors lose half as many digits as a signal is rare, so rarer ones do without.
_LEAST_HAZARD = 1e-7
_PATIENCE, _VANISHING_HAZARD = (
    2000,
    1e-290,
)  # a hazard so small after so many points has underflowed
_SETTLING_WINDOW = 4  # points, which is more than a state of three variables can hide a change for
_DRIFT_HORIZON = 1e5  # points, which is more than the limit on work lets a run be followed


class LinearResolution(NamedTuple):
    """How finely the density is described."""

    nodes_per_sd: float
    """The nodes for each deviation of the error of predicting the statistic from its last value."""
    degree: int
    digits: float
    """To which the hazard must settle."""
    near: float
    """By what share a reference's root may differ from the stationary one that replaces it."""


class WorkLimit:
    """The work that has gone into one result, at all resolutions together."""

    def __init__(self) -> None:
        self.spent = 0.0

    def spend(self, work: float) -> None:
        """Count one more step, or refuse it."""
        self.spent += work + _WORK_OF_A_CALL
        if self.spent > _MAX_WORK:
            raise AccuracyError(TOO_MUCH_WORK)


class StepPlanner:
    """Makes the steps of one system at one resolution, and refuses when they are too much work."""

    def __init__(
        self,
        system: LinearSystem,
        span: tuple[float, float],
        resolution: LinearResolution,
        work: WorkLimit,
    ) -> None:
        self.system, self.resolution, self._span = system, resolution, span
        self.limits = system.low, system.high
        self.basis = hermite_basis(len(system.final.b) - 1, resolution.degree)
        self.spend = work.spend

    def nodes(self, sd: float) -> StatisticNodes:
        """Nodes that resolve a normal density of this deviation."""
        low, high = self._span
        count = self.resolution.nodes_per_sd * (high - low) / sd + _SPARE_NODES
        if count**2 * self.basis.size > _MAX_ENTRIES or count**2 > _MAX_ENTRIES / 10:
            raise AccuracyError(TOO_MUCH_WORK)
        places, weights = legendre_rule(DOUBLE, math.ceil(count))
        return StatisticNodes(low + (high - low) * places, (high - low) * weights)

    def step(
        self,
        step: LinearStep,
        rotation: StepRotation,
        source: SurvivorDensity,
        nodes: StatisticNodes,
    ) -> tuple[DensityStep, float]:
        """A step, and the work of taking it once."""
        values = len(source.moments) * len(nodes.places) * (self.basis.degree + 1)
        self.spend(_WORK_OF_A_VALUE * values + _WORK_OF_A_CALL * (10 + self.basis.degree))
        terms = sum((part.stop - part.start) * degrees for part, degrees in self.basis.groups)
        products = 4 * len(source.moments) * len(nodes.places) * terms
        rotations = _WORK_OF_A_VALUE * source.moments.size * self.basis.degree
        return DensityStep(step, rotation, source, nodes, self.limits), products + rotations


Part = tuple[float, NormalState] | SurvivorDensity
"""Some of the runs: a share that has yet to take its first step, or a density."""


class Survivors:
    """The runs that are left, while they take the `first` steps and then `final` for ever.

    They are held as a list of parts, whose masses add up to 1. There is more than one only after a
    cyclical steady state, until the runs of each age have come near the stationary covariance.
    """

    def __init__(
        self,
        planner: StepPlanner,
        parts: list[Part],
        first: Iterable[LinearStep],
        final: LinearStep,
    ) -> None:
        """Prepare the final step, which is repeated, and the nodes that it needs."""
        self._planner, self._first, self._final = planner, first, final
        self._basis = planner.basis
        self.parts: Callable[[], list[Part]] = lambda: parts
        """Gives the parts after the latest point. They are often not needed, and cost time."""
        self._root = final.stationary().root
        self._is_degenerate = np.linalg.cond(self._root) > _MAX_CONDITION
        self._rotation = StepRotation(final, self._root, self._basis)
        self._nodes = planner.nodes(self._rotation.error_sd)

    def points(self) -> Iterator[NextPoint]:
        """What each point does to the runs."""
        for step in self._first:
            yield self._single_step(step)
        unchanging = np.ones(1)  # tells `SteppedRun` to watch the hazard for ever longer stretches
        while True:
            point = self._single_step(self._final)
            yield point._replace(state=unchanging)
            parts = self.parts()
            if len(parts) == 1 and self.is_stationary(parts[0]):
                assert isinstance(parts[0], SurvivorDensity)
                for point in self._repeated_steps(parts[0]):
                    yield point._replace(state=unchanging)

    def is_stationary(self, part: Part) -> bool:
        """Whether the part has the stationary covariance for its reference, and so its nodes."""
        return isinstance(part, SurvivorDensity) and part.reference.root is self._root

    def merged(self, parts: list[Part]) -> list[Part]:
        """The parts, with all that are stationary added up under the reference of the last."""
        alike = [x for x in parts if isinstance(x, SurvivorDensity) and self.is_stationary(x)]
        if len(alike) < 2:
            return parts
        *others, last = alike
        moments = last.moments + sum(
            each.referred_to(last.reference, self._basis).moments for each in others
        )
        return [*(x for x in parts if not self.is_stationary(x)), last._replace(moments=moments)]

    def _single_step(self, step: LinearStep) -> NextPoint:
        """Take a step that is made for this one point."""
        outcomes = [self._advanced(part, step) for part in self.parts()]
        hazard = sum(signal for signal, _ in outcomes)
        masses = [density.moments[:, 0].sum() for _, density in outcomes]
        left = [
            scaled(density, 1 / sum(masses))
            for (_, density), mass in zip(outcomes, masses, strict=True)
            if abs(mass) > np.finfo(float).tiny
        ]
        parts = self.merged(left)
        self.parts = lambda: parts
        return NextPoint(hazard, sum(masses) if left else 0.0)

    def _advanced(self, part: Part, step: LinearStep) -> tuple[float, SurvivorDensity]:
        """The mass of a part that signals at a step, and the density of the rest."""
        planner = self._planner
        if isinstance(part, SurvivorDensity):
            is_usual = self.is_stationary(part) and step.A is self._final.A
            rotation = self._rotation
            if not is_usual:
                entries = self._basis.degree * self._basis.size**2 / 10  # roughly, in its matrices
                planner.spend(_WORK_OF_A_CALL * 4 * self._basis.degree + _WORK_OF_A_VALUE * entries)
                rotation = StepRotation(step, part.reference.root, self._basis)
            is_near = is_usual or self._is_near(rotation.next_root)
            nodes = self._nodes if is_near else planner.nodes(rotation.error_sd)
            taken, work = planner.step(step, rotation, part, nodes)
            planner.spend(work)
            signal = float((taken.exits * part.moments).sum())
            reference = taken.reference._replace(root=self._root) if is_usual else taken.reference
            density = SurvivorDensity(nodes, reference, taken.advance(part.moments))
        else:
            share, law = part[0], step.after(part[1])
            is_near = self._is_near(law.root)
            narrowest = min(law.root[0, 0], self._rotation.error_sd)
            nodes = self._nodes if is_near else planner.nodes(narrowest)
            signal, density = within_limits(law, nodes, self._basis, planner.limits)
            signal, density = share * signal, density._replace(moments=share * density.moments)
        if abs(density.moments[:, 0].sum()) > np.finfo(float).tiny:
            density = density.centred(self._basis)
        if is_near and not self.is_stationary(density):
            density = density.referred_to(density.reference._replace(root=self._root), self._basis)
        return signal, density

    def _is_near(self, root: Floats) -> bool:
        """Whether a covariance is near enough to the stationary one to be replaced by it."""
        if self._is_degenerate:
            return False
        return bool(
            abs(solved(self._root, root) - np.eye(len(root))).max() < self._planner.resolution.near
        )

    def _repeated_steps(self, density: SurvivorDensity) -> Iterator[NextPoint]:
        """Repeat one step, until the survivors' mean has moved away from the reference's."""
        planner = self._planner
        step, work = planner.step(self._final, self._rotation, density, self._nodes)
        offset = solved(self._root, step.reference.mean - density.reference.mean)

        def advance(moments: Floats) -> Floats:
            planner.spend(work)
            return self._basis.translated(step.advance(moments), offset[1:])

        def summary(moments: Floats) -> Floats:
            return np.append(
                density._replace(moments=moments).totals(), (step.exits * moments).sum()
            )

        powers: _PlainPowers | _ArnoldiPowers = _PlainPowers(density.moments, advance, summary)
        if powers.summary[-1] > _LEAST_HAZARD:
            # In these units the norm is the mean square under the reference, which a step shrinks.
            far = np.minimum(density.standard_places**2, -2 * math.log(_LEAST_HAZARD**2))
            units = np.sqrt(self._nodes.weights * np.exp(-far / 2))[:, None]
            tolerance = 10 ** -(planner.resolution.digits + 3)
            powers = _ArnoldiPowers(density.moments, advance, summary, units, tolerance)
        self.parts = lambda: [density._replace(moments=powers.moments())]
        for count in itertools.count():
            if powers.is_full or not abs(powers.summary[1:-1]).max() < _NEAR_MEAN:
                return
            planner.spend(0)
            hazard = powers.summary[-1]
            if count > _PATIENCE and abs(hazard) < _VANISHING_HAZARD:
                raise AccuracyError("a signal is too rare for the range of a float")
            yield NextPoint(hazard, powers.step())


class _PlainPowers:
    """A density under a step that is repeated, with its mass kept at 1.

    `summary` is a linear function of the moments, whose first entry is the mass.
    """

    is_full = False

    def __init__(
        self,
        moments: Floats,
        advance: Callable[[Floats], Floats],
        summary: Callable[[Floats], Floats],
    ) -> None:
        self._moments, self._advance, self._summarise = moments, advance, summary
        self.summary = summary(moments)

    def moments(self) -> Floats:
        return self._moments

    def step(self) -> float:
        """Take the step, and return the share of the mass that is left."""
        moments = self._advance(self._moments)
        summary = self._summarise(moments)
        self._moments, self.summary = moments / summary[0], summary / summary[0]
        return summary[0]


class _ArnoldiPowers:
    """The same, in a basis of the densities so far that is orthonormal in the given `units`.

    The step of every basis vector but the newest is known, as a column of a Hessenberg matrix. That
    of the newest is computed only once the density has more than `tolerance` of it.
    """

    def __init__(
        self,
        moments: Floats,
        advance: Callable[[Floats], Floats],
        summary: Callable[[Floats], Floats],
        units: Floats,
        tolerance: float,
    ) -> None:
        """Begin Arnoldi's basis with the present moments as its only vector."""
        self._advance, self._summarise = advance, summary
        self._units, self._tolerance, self._shape = units, tolerance, moments.shape
        self.summary = summary(moments)
        self._vectors = np.empty((_MAX_BASIS, moments.size))
        self._summaries = np.empty((_MAX_BASIS, len(self.summary)))
        self._hessenberg = np.zeros((_MAX_BASIS, _MAX_BASIS))
        self._count = 0
        self._coordinates = np.array([self._append((moments / units).ravel())])

    @property
    def is_full(self) -> bool:
        return self._count == _MAX_BASIS

    def moments(self) -> Floats:
        return self._as_moments(self._coordinates @ self._vectors[: self._count])

    def step(self) -> float:
        """Take the step, and return the share of the mass that is left."""
        coordinates = self._coordinates
        if coordinates[-1] ** 2 > self._tolerance**2 * (coordinates @ coordinates):
            self._extend()
        coordinates = self._hessenberg[: self._count, : len(coordinates)] @ coordinates
        summary = coordinates @ self._summaries[: self._count]
        self._coordinates, self.summary = coordinates / summary[0], summary / summary[0]
        return summary[0]

    def _extend(self) -> None:
        count, known = self._count, self._vectors[: self._count]
        vector = (self._advance(self._as_moments(known[-1])) / self._units).ravel()
        for _ in range(2):  # the second pass removes what rounding left of the first
            shares = known @ vector
            vector = vector - shares @ known
            self._hessenberg[:count, count - 1] += shares
        self._hessenberg[count, count - 1] = self._append(vector)

    def _append(self, vector: Floats) -> float:
        """Add a vector's direction to the basis, and return its length."""
        length = float(np.linalg.norm(vector))
        self._vectors[self._count] = vector / (length or 1)
        self._summaries[self._count] = self._summarise(self._as_moments(self._vectors[self._count]))
        self._count += 1
        return length

    def _as_moments(self, vector: Floats) -> Floats:
        return vector.reshape(self._shape) * self._units


def scaled(part: Part, factor: float) -> Part:
    """The part with its mass multiplied by a factor."""
    if isinstance(part, SurvivorDensity):
        return part._replace(moments=part.moments * factor)
    return part[0] * factor, part[1]


def stepped_run(planner: StepPlanner) -> SteppedRun:
    """The run from the change on."""
    system, digits = planner.system, planner.resolution.digits
    parts = _at_change(planner)

    def points() -> Iterator[NextPoint]:
        return Survivors(planner, parts, system.first_steps(), system.final).points()

    if system.drifts:
        return SteppedRun(DOUBLE, points, None, aim=digits - 1, horizon=_DRIFT_HORIZON)
    return SteppedRun(DOUBLE, points, Settling(digits, 0, _SETTLING_WINDOW), aim=digits - 1)


def _at_change(planner: StepPlanner) -> list[Part]:
    """The runs when the change comes, given that they have not signalled."""
    system = planner.system
    parts: list[Part] = [(1.0, system.initial)]
    if not system.delayed:
        return parts
    survivors = Survivors(planner, parts, (), system.in_control)
    hazards = _hazards_until_settled(survivors, planner.resolution.digits)
    if system.start != "cyclical":
        for _ in itertools.islice(hazards, system.tau if system.start == "zero" else None):
            pass
        if not survivors.parts():
            raise ValueError("in control, no run lasts until the change")
        return survivors.parts()
    # Each age of a run has a share in proportion to the chance of reaching it.
    alive = total = hazard = 1.0
    for hazard in hazards:
        alive *= 1 - hazard
        parts = survivors.merged([*parts, *(scaled(part, alive) for part in survivors.parts())])
        total += alive
    older = alive * (1 - hazard) / hazard  # all later ages are alike, and have a geometric series
    parts = survivors.merged([*parts, *(scaled(part, older) for part in survivors.parts())])
    return [scaled(part, 1 / (total + older)) for part in parts]


def _hazards_until_settled(survivors: Survivors, digits: float) -> Iterator[float]:
    """Step until the hazard has not changed while the run grew by a quarter, or no run is left."""
    hazards = []
    for point in survivors.points():
        hazards.append(point.hazard)
        yield float(point.hazard)
        if not point.no_signal:
            return
        # An odd gap keeps a hazard that alternates from looking constant.
        gap = max(_SETTLING_WINDOW, len(hazards) // 4) | 1
        if len(hazards) > gap and point.hazard > 0:
            changes = [abs(hazards[-1 - back] / point.hazard - 1) for back in (1, gap // 2, gap)]
            if max(changes) < 10**-digits:
                return
