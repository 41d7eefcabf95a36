"""What a proof must confirm of an update rule, whose finite chain the solvers found in floats."""

import math
from typing import Any

from flint import arb

from exactrl.numerics._arithmetic import Ball
from exactrl.runlength._bounds import NoProof
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.solvers.finite._rule_on_lattice import LatticeMachine
from exactrl.solvers.finite._rule_on_zones import ZoneLine, ZoneMachine
from exactrl.solvers.finite._update_rule import RuleMachine
from exactrl.solvers.proofs._point_laws import zone_chances
from exactrl.statistics._law import PointLaw

_SAME_ZERO = 1e-9  # relative; in a thinner zone, the rule for ties could decide the branch
_MAX_DEGREE = 20  # the zeros of a higher polynomial are slow to isolate


def chances_of_zones(ar: Ball, machine: ZoneMachine, law: PointLaw) -> list[arb]:
    """The chance of each zone, if the machine's lines are just the zeros of the rule's conditions.

    The machine may have left out a zero that lies beyond both the support and the points at which
    it tried the rule.
    """
    zeros = {zero for condition in _conditions(machine) for zero in _zeros(condition)}
    lines = []
    for line in machine.lines:
        near = [zero for zero in zeros if math.isclose(zero, line.place, rel_tol=_SAME_ZERO)]
        if len(near) != 1:
            raise NoProof("for lines that floats cannot tell apart")
        lines.append(near[0])
        zeros.remove(near[0])
    probes, is_reached = machine._probes()
    for zero in zeros:
        below, above = zone_chances(ar, law, [zero])
        is_under_all = below.is_zero() and zero < probes[is_reached].min()
        is_over_all = above.is_zero() and zero > probes[is_reached].max()
        if not (is_under_all or is_over_all):
            raise NoProof("for a condition with a zero that floats did not find")
    return zone_chances(ar, law, lines)


def require_exact_states(machine: LatticeMachine) -> None:
    """Refuse a rule on counts whose states were merged by rounding, or its cells found by trial."""
    if not all(condition.is_linear_in(POINT) for condition in _conditions(machine)):
        raise NoProof("for conditions that are not linear in the count")
    if machine._grid is None:
        raise NoProof("for a state whose values are not multiples of one fraction")


def _conditions(machine: RuleMachine) -> set[Expression]:
    """The expressions whose signs choose the branch of an update rule."""
    branches = machine._traced.all_branches()
    return {each.expression for branch in branches for each in branch.conditions}


def _zeros(condition: Expression) -> list[Any]:
    """All the real zeros, as SymPy's exact numbers."""
    import sympy

    if condition.is_linear_in(POINT):
        return [ZoneLine(0.0, condition).formula()]
    x = sympy.Symbol("x")
    polynomial = Evaluation({POINT: x}, sympy.Rational, sympy)(condition).as_poly(x)
    is_rational = polynomial is not None and (polynomial.domain.is_ZZ or polynomial.domain.is_QQ)
    if not is_rational or polynomial.degree() > _MAX_DEGREE:
        raise NoProof("for conditions that are not polynomials in the point")
    return polynomial.real_roots()
