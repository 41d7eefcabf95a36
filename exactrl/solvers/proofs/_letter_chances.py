"""Balls around the chances of the letters that drive a finite chain.

Each kind of chance that is known to be enclosed is named here. Any other is refused.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce, singledispatch
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from exactrl.numerics._arithmetic import Arithmetic, Ball
from exactrl.numerics._checks import is_formula
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import Formulas
from exactrl.processes._distributions import ProcessChange
from exactrl.rules._rules import Letter
from exactrl.runlength._bounds import NoProof
from exactrl.runlength._trials import Trials
from exactrl.solvers._zones import Zones
from exactrl.solvers.finite._control_chances import ControlChances
from exactrl.solvers.finite._cusum_on_lattice import LatticeCusum
from exactrl.solvers.finite._machine import Machine
from exactrl.solvers.finite._rule_on_lattice import LatticeMachine
from exactrl.solvers.finite._rule_on_zones import ZoneMachine
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules
from exactrl.solvers.integral.radial._mewma import MEWMALaw
from exactrl.solvers.phase1.order_statistics._given_limits import GivenLimits
from exactrl.solvers.proofs._balls import enclosed, rational
from exactrl.solvers.proofs._families import Tails, order_statistic_tails
from exactrl.solvers.proofs._normal_samples import narrow_run_chances
from exactrl.solvers.proofs._point_laws import (
    chances_between,
    changed_level,
    changed_tails,
    noncentral_chi_square_tails,
    zone_chances,
)
from exactrl.solvers.proofs._update_rules import chances_of_zones, require_exact_states
from exactrl.statistics._lattice import BinomialLaw
from exactrl.statistics._sign import ChanceAboveMedian


def chances_of_trials(ar: Ball, trials: Trials, changed: bool) -> Sequence[Sequence[Any]]:
    """The rows of chances for a pattern, or for a chart whose rule reads zones."""
    chances = trials.chances if changed else trials.before or trials.chances
    if trials.has_formulas:
        return chances(_FormulasInBalls())
    source = getattr(chances, "__self__", chances)  # the object, where `chances` is its method
    return [_chances_from(source, ar, trials.letters)]


def chances_of_machine(ar: Ball, machine: Machine, law: Any) -> Sequence[Any]:
    """The chances of the cells of a count, or of the zones of an update rule."""
    if isinstance(machine, ZoneMachine):
        return [p for each in machine._laws(law) for p in chances_of_zones(ar, machine, each)]
    if isinstance(machine, LatticeMachine):
        require_exact_states(machine)
    elif isinstance(machine, LatticeCusum):
        require_exact_states(machine._derived)
    elif not isinstance(machine, LatticeRunsRules):
        raise NoProof("for chances of this kind")
    try:
        law = _with_enclosed_signs(ar, law)
        return machine.chances(_FormulasInBalls(machine.formulas(law)), law)
    except NoProof:
        raise
    except AccuracyError as error:
        raise NoProof("for counts whose chances have no formula of a useful size") from error


class _FormulasInBalls(Formulas):
    """The arithmetic of `exact=True`, with each formula replaced by a ball around its value.

    Code that is given this takes its exact route, on which no sum is cut short.
    """

    def __init__(self, formulas: Sequence[Any] = ()) -> None:
        self.generators = Formulas.of(formulas).generators if formulas else ()

    def number(self, value: object) -> Any:
        return enclosed(value)


@singledispatch
def _chances_from(source: object, ar: Ball, letters: Sequence[Letter]) -> Sequence[arb]:
    """The chance of each letter, from the object that gives the solvers theirs."""
    raise NoProof("for chances or limits of this kind")


@_chances_from.register
def _of_shewhart_chart(zones: Zones, ar: Ball, letters: Sequence[Letter]) -> Sequence[arb]:
    if zones.exact:
        return [enclosed(chance) for chance in zones.expressions()]
    return zone_chances(ar, zones.law, zones.bounds)


@_chances_from.register
def _of_hotelling_chart(law: MEWMALaw, ar: Ball, letters: Sequence[Letter]) -> Sequence[arb]:
    mean, sd = law.points.moments(ar)
    return noncentral_chi_square_tails(ar, law.p, (mean / sd) ** 2, enclosed(law.L) / sd**2)


@_chances_from.register
def _of_precedence_chart(given: GivenLimits, ar: Ball, letters: Sequence[Letter]) -> Sequence[arb]:
    def tails(point: Fraction) -> Tails:
        if given.are_levels:
            single = changed_level(ar, given.change, point)
        else:
            single = changed_tails(given.change, rational(point))
        return order_statistic_tails(given.model.j, given.model.n, single)

    zones = chances_between([tails(point) for point in given.points])
    rising = sorted(letters, key=lambda letter: letter.value)
    return [zones[rising.index(letter)] for letter in letters]


@_chances_from.register
def _of_westgard_run(run: ControlChances, ar: Ball, letters: Sequence[Letter]) -> Sequence[arb]:
    each = (np.array(_of_shewhart_chart(zones, ar, ())) for zones in run.levels)
    any_range = reduce(np.multiply.outer, each).ravel()
    if not run.range_rule:
        return list(any_range)
    means, sds = zip(*(zones.law.moments(ar) for zones in run.levels), strict=True)
    lines: Any = run.levels[0].bounds
    narrow = narrow_run_chances(ar, means, sds[0], lines, run.range_rule.width)  # one scale for all
    return list(np.concatenate([narrow, any_range - narrow])[run.range_rule.can_occur])


class _EnclosedTrial(NamedTuple):
    """A `SuccessChance` that is in balls already."""

    tails: Tails

    def level(self, ar: Arithmetic) -> Tails:
        return self.tails

    def formulas(self) -> list[Any]:
        return []


def _with_enclosed_signs(ar: Ball, law: Any) -> Any:
    """A law on a lattice, with balls for the chances of a sign, which need not have a formula."""
    if not isinstance(law, BinomialLaw) or not isinstance(law.trial, ChanceAboveMedian):
        return law
    if is_formula(law.trial.shift) or is_formula(law.trial.scale):
        return law
    change = ProcessChange.of(law.trial.dist, law.trial.shift, law.trial.scale)
    tails = changed_level(ar, change, Fraction(1, 2))
    if len(law.values) == 1 and not any(tail.is_zero() for tail in tails):
        raise NoProof("when a chance may be 0")
    return BinomialLaw(law.values, _EnclosedTrial(tails))
