"""A traced rule as a step of straight-line Python, around which `_loops` writes a loop.

Each result of a step (the next mode, each real part, the score) is first written as a tree of
choices between its values on the branches. A choice between two equal values is none, so the upper
sum of a two-sided CUSUM does not wait on the conditions of the lower one. The trees then become
conditional expressions, which compile to code without jumps.

Every number goes into a table with one row for each mode. So the source holds nothing that a user
wrote, modes that differ only in numbers share their lines, and one compiled loop serves a chart
whatever its constants.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple, TypeAlias, Union, cast

from exactrl.schemes._expression import POINT, Expression, Term, Variable, variables_of
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._states import Mode, real_variables
from exactrl.schemes._ties import TIE
from exactrl.schemes._tracing import Branch, Condition

_COMPARISONS = {(1,): ">", (0, 1): ">=", (0,): "==", (-1, 1): "!=", (-1, 0): "<=", (-1,): "<"}
# The scores of a point that signals under every limit, and under none. Calibration needs the
# second to be a number, since it takes each run's first point for a record.
ALWAYS, NEVER = math.inf, -1e300


class Choice(NamedTuple):
    """One value if a condition holds, and another if not."""

    condition: Condition
    then: "Tree"
    otherwise: "Tree"


class Threshold(NamedTuple):
    """A score, where the signal depends on whether the limit is below some value or above it."""

    value: Expression
    below: "Tree"
    above: "Tree"


Tree: TypeAlias = Union[float, Expression, Choice, Threshold, None]  # noqa: UP007 (for the forward references)
"""None stands for a result that does not matter."""


class LimitInState(Exception):
    """The chart's course depends on its limit, so one run cannot serve for every limit."""


@dataclass(frozen=True)
class Program:
    """The source of a rule's step, and the numbers that go with it.

    A step reads the point `x0`, or if the rule sets sample sizes, `x0`, `x1`, ... for each size. It
    reads the constants `c0`, ..., and updates `mode` and the real parts `s0`, .... It sets the
    outputs `y0`, ...: the score; the size that was asked for, if the rule sets it; and the values
    that are to be drawn.
    """

    steps: list[str]
    """The alternative steps. Modes that differ only in numbers share one."""
    shapes: list[int]
    """For each mode, which of the steps it takes."""
    constants: list[list[float]]
    start: list[float]
    """The real parts of the starting state, whose mode is 0."""
    sizes: list[int]
    signals: list[tuple[str, ...]]
    """The rules that fire, for each value of the score. They are none for 0."""
    outputs: int

    @property
    def lines(self) -> int:
        return sum(step.count("\n") + 1 for step in self.steps)


def write_program(
    traced: TracedRule, *, past_signals: bool, limit: str | None = None, per_run: Sequence[str] = ()
) -> Program:
    """The step of a rule. Without `past_signals`, the state after a signal is arbitrary.

    The score tells which rules fire. If the constant named `limit` was left open in tracing, it
    is instead the least value of that constant at which the point would not signal. The other
    open constants, `per_run`, follow the real parts of the state, so each run may have its own.
    """
    modes = {mode: number for number, mode in enumerate(traced.branches)}
    slots = list(dict.fromkeys(x for each in traced.variables.values() for x in each))
    slots += map(Variable, per_run)
    signals = list(dict.fromkeys([(), *(branch.signals for branch in traced.all_branches())]))
    drawn = max(len(branch.plotted) for branch in traced.all_branches())

    def results(branch: Branch) -> list[Tree]:
        """The next mode, the real parts, the score, any size, and what is drawn."""
        state: list[Tree] = [None] * (1 + len(slots))
        if past_signals or not branch.signals:
            values = dict(zip(real_variables(branch.mode), branch.values, strict=True))
            state = [float(modes[branch.mode]), *map(values.get, slots)]
        score = float(signals.index(branch.signals))
        if limit:
            score = ALWAYS if branch.signals else NEVER
        size = [float(branch.size)] if branch.size else []
        return [*state, score, *size, *branch.plotted]

    steps: dict[str, int] = {}
    shapes, constants = [], []
    for mode in modes:
        trees = _trees(_with_own_points(traced, mode), results, 0)
        if limit:
            trees = _scored(trees, len(slots) + 1, Variable(limit))
        writer = _Writer(slots)
        shapes.append(steps.setdefault(writer.step(trees, len(modes) > 1), len(steps)))
        constants.append(writer.constants)
    width = max(1, *map(len, constants))
    start = dict(zip(traced.variables[traced.start_mode], traced.start_values, strict=True))
    if any(value.variables for value in start.values()):
        raise LimitInState
    outputs = 1 + drawn + (1 if traced.sizes else 0)
    return Program(
        list(steps),
        shapes,
        [row + [0.0] * (width - len(row)) for row in constants],
        [float(start.get(slot, 0)) for slot in slots],
        traced.sizes,
        signals,
        outputs,
    )


def _with_own_points(traced: TracedRule, mode: Mode) -> list[tuple[Branch, Callable]]:
    """Each branch, with what puts the point for its own sample size into an expression."""
    found: list[tuple[Branch, Callable]] = []
    for branch in traced.branches[mode]:
        number = traced.sizes.index(branch.size) if branch.size else 0
        own = {POINT: Expression.of(Variable(("point", number)))}
        found.append((branch, partial(Expression.substituted, values=own)))
    return found


def _trees(
    branches: Sequence[tuple[Branch, Callable]], results: Callable[[Branch], list[Tree]], depth: int
) -> list[Tree]:
    """A tree for each result, from branches that share their first `depth` conditions."""
    first, renamed = branches[0]
    if len(branches) == 1:
        return [renamed(each) if isinstance(each, Expression) else each for each in results(first)]
    condition = first.conditions[depth]
    sides = (
        [pair for pair in branches if (pair[0].conditions[depth] == condition) == holds]
        for holds in (True, False)
    )
    then, otherwise = (_trees(side, results, depth + 1) for side in sides)
    test = Condition(renamed(condition.expression), condition.signs)
    return [_choice(test, *pair) for pair in zip(then, otherwise, strict=True)]


def _choice(condition: Condition, then: Tree, otherwise: Tree) -> Tree:
    """A choice, or a simpler tree with the same value."""
    if then is None or otherwise is None:
        return otherwise if then is None else then
    if then == otherwise:
        return then
    is_nested = isinstance(then, Choice) and then.otherwise == otherwise
    if is_nested and _implies(cast(Choice, then).condition, condition):
        return then  # as a sum above its limit is above 0
    return Choice(condition, then, otherwise)


def _implies(first: Condition, second: Condition) -> bool:
    """Whether two conditions bound one quantity on the same side, and the first more narrowly."""
    difference = second.expression - first.expression
    if difference.variables or not float(difference):
        return False
    side = 1 if float(difference) > 0 else -1
    return side in second.signs and -side not in first.signs


def _scored(trees: list[Tree], score: int, limit: Variable) -> list[Tree]:
    """The same results with the limit taken out of the score, unless the state depends on it."""
    if any(_depends(tree, limit) for tree in trees[:score] + trees[score + 1 :]):
        raise LimitInState
    return [*trees[:score], _thresholds(trees[score], limit), *trees[score + 1 :]]


def _depends(tree: Tree, limit: Variable) -> bool:
    if isinstance(tree, Choice):
        return any(_depends(part, limit) for part in (tree.condition.expression, *tree[1:]))
    return isinstance(tree, Expression) and limit in tree.variables


def _thresholds(tree: Tree, limit: Variable) -> Tree:
    """A tree of signals and their absence, with each test of the limit made a threshold."""
    if not isinstance(tree, Choice):
        return tree
    expression, signs = tree.condition
    then, otherwise = _thresholds(tree.then, limit), _thresholds(tree.otherwise, limit)
    if limit not in expression.variables:
        return _choice(tree.condition, then, otherwise)
    if not expression.is_linear_in(limit) or (1 in signs) == (-1 in signs):
        raise LimitInState
    slope = expression.derivative(limit)
    value = -expression.substituted({limit: Expression()}) / slope
    positive, negative = (then, otherwise) if 1 in signs else (otherwise, then)
    if_falling, if_rising = (
        Threshold(value, positive, negative),
        Threshold(value, negative, positive),
    )
    if slope.variables:
        return Choice(Condition(slope, frozenset({-1})), if_falling, if_rising)
    threshold = if_falling if float(slope) < 0 else if_rising
    if threshold.below == NEVER or threshold.above == ALWAYS:  # a higher limit signals sooner
        raise LimitInState
    return threshold


class _Writer:
    """Writes the lines of one mode's step, and collects its numbers."""

    def __init__(self, slots: Sequence[Variable]) -> None:
        self._slots = slots
        self.constants: list[float] = []
        self._lines: list[str] = []
        self._names: dict[object, str] = {slot: f"s{i}" for i, slot in enumerate(slots)}

    def step(self, trees: list[Tree], has_modes: bool) -> str:
        """The lines that compute all results, and then store them."""
        targets = ["mode", *(f"s{i}" for i in range(len(self._slots)))]
        targets += [f"y{i}" for i in range(len(trees) - len(targets))]
        pairs = list(zip(targets, trees, strict=True))[0 if has_modes else 1 :]
        stored = {target: self._tree(tree) for target, tree in pairs if tree is not None}
        if "mode" in stored:
            stored["mode"] = f"int({stored['mode']})"
        return "\n".join([*self._lines, f"{', '.join(stored)} = {', '.join(stored.values())}"])

    def _constant(self, value: float | Fraction) -> str:
        self.constants.append(float(value))
        return f"c{len(self.constants) - 1}"

    def _assign(self, text: str) -> str:
        name = f"v{len(self._lines)}"
        self._lines.append(f"{name} = {text}")
        return name

    def _tree(self, tree: Tree) -> str:
        """The name under which a tree's value stands, after any lines that it needs."""
        if isinstance(tree, float):
            return self._constant(tree)
        if tree not in self._names:
            self._names[tree] = self._new(tree)
        return self._names[tree]

    def _new(self, tree: Tree) -> str:
        """Write the lines for a tree that has no name yet, and give its name."""
        if isinstance(tree, Expression):
            return self._sum(tree)
        if isinstance(tree, Choice):
            expression, signs = tree.condition
            # As in max(0, s): a sum that has just been found not to be 0 is no tie.
            is_clear = tree.then == expression and 0 not in signs
            then = self._total(expression) if is_clear else self._tree(tree.then)
            otherwise = self._tree(tree.otherwise)
            return self._assign(f"{then} if {self._test(tree.condition)} else {otherwise}")
        assert isinstance(tree, Threshold)
        value = self._tree(tree.value)
        if tree.below != ALWAYS:
            value = self._assign(f"min({value}, {self._tree(tree.below)})")
        if tree.above != NEVER:
            value = self._assign(f"max({value}, {self._tree(tree.above)})")
        return value

    def _test(self, condition: Condition) -> str:
        """The name of a condition's truth value, under the rule for ties."""
        if condition not in self._names:
            expression, signs = condition
            total, rounding = self._total(expression), self._rounding(expression)
            text = f"{total} {_COMPARISONS[tuple(sorted(signs))]} 0.0"
            if rounding and 0 in signs:
                text = f"({text}) or (abs({total}) < {rounding})"
            elif rounding:
                text = f"({text}) and (abs({total}) >= {rounding})"
            self._names[condition] = self._assign(text)
        return self._names[condition]

    def _sum(self, expression: Expression) -> str:
        """A sum, under the rule for ties."""
        if not expression.variables:
            return self._constant(float(expression))
        total, rounding = self._total(expression), self._rounding(expression)
        if not rounding:
            return total
        return self._assign(f"0.0 if abs({total}) < {rounding} else {total}")

    def _total(self, expression: Expression) -> str:
        """A sum as floats give it. Sums that differ only in their constant share the rest."""
        key = expression, "total"
        if key not in self._names:
            varying, fixed = _varying_and_fixed(expression)
            parts = [self._multiple(*pair) for pair in varying.terms]
            if fixed:
                parts = [self._total(varying), self._constant(fixed)]
            self._names[key] = parts[0] if len(parts) == 1 else self._assign(" + ".join(parts))
        return self._names[key]

    def _rounding(self, expression: Expression) -> str | None:
        """The formula for the size below which a sum is 0, or None if it has only one term."""
        varying, fixed = _varying_and_fixed(expression)
        sizes = [f"abs({self._multiple(*pair)})" for pair in varying.terms]
        if fixed:
            sizes.append(self._constant(abs(fixed)))
        return f"{TIE!r} * ({' + '.join(sizes)})" if len(sizes) > 1 else None

    def _multiple(self, term: Term, coefficient: Fraction) -> str:
        if abs(coefficient) == 1:
            return self._term(term) if coefficient > 0 else f"-{self._term(term)}"
        key = term, coefficient, "multiple"
        if key not in self._names:
            self._names[key] = self._assign(f"{self._constant(coefficient)} * {self._term(term)}")
        return self._names[key]

    def _term(self, term: Term) -> str:
        if term in self._names:
            return self._names[term]
        if isinstance(term, Variable):
            assert isinstance(term.name, tuple)
            text = f"x{term.name[1]}"
        elif term.name == "product":
            text = " * ".join(map(self._tree, term.operands))
        elif term.name == "power":
            text = self._power(*term.operands)
        else:
            text = f"{term.name}({self._tree(term.operands[0])})"
        self._names[term] = self._assign(text)
        return self._names[term]

    def _power(self, base: Expression, exponent: Expression) -> str:
        name = self._tree(base)
        usual = {2: f"{name} * {name}", Fraction(1, 2): f"sqrt({name})", -1: f"divide(1.0, {name})"}
        if not exponent.terms and exponent.constant in usual:
            return usual[exponent.constant]
        return f"power({name}, {self._tree(exponent)})"


def _varying_and_fixed(expression: Expression) -> tuple[Expression, float]:
    """The terms that hold a variable, and the value of the rest."""
    terms = tuple(pair for pair in expression.terms if variables_of(pair[0]))
    varying = Expression(Fraction(0), terms)
    return varying, float(expression - varying)
