"""A traced rule as one loop of straight-line Python, which numba can compile.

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
from typing import NamedTuple, TypeAlias, Union

from exactrl.schemes._expression import POINT, Expression, Term, Variable
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._states import Mode, real_variables
from exactrl.schemes._ties import TIE
from exactrl.schemes._tracing import Branch, Condition

_COMPARISONS = {(1,): ">", (0, 1): ">=", (0,): "==", (-1, 1): "!=", (-1, 0): "<=", (-1,): "<"}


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
    """The source of `loop(points, modes, reals, shapes, constants, outputs, limits)`.

    `points[size][run][t]` is the plotted point if the sample has the size with that number. `modes`
    and `reals` hold each run's state, and are updated. Output 0 is the score, and a run stops where
    that exceeds `limits[t]`. Any further outputs are the values to be drawn.
    """

    source: str
    shapes: list[int]
    """For each mode, which of the source's alternative steps it takes."""
    constants: list[list[float]]
    start: list[float]
    """The real parts of the starting state, whose mode is 0."""
    sizes: list[int]
    signals: list[tuple[str, ...]]
    """The rules that fire, for each value of the score. They are none for 0."""
    outputs: int


def write_program(traced: TracedRule, *, past_signals: bool, limit: str | None = None) -> Program:
    """The loop for a rule. Without `past_signals`, the state after a signal is arbitrary.

    The score tells which rules fire. If the constant named `limit` was left open in tracing, it
    is instead the least value of that constant at which the point would not signal.
    """
    modes = {mode: number for number, mode in enumerate(traced.branches)}
    slots = list(dict.fromkeys(x for each in traced.variables.values() for x in each))
    signals = list(dict.fromkeys([(), *(branch.signals for branch in traced.all_branches())]))
    drawn = max(len(branch.plotted) for branch in traced.all_branches())

    def results(branch: Branch) -> list[Tree]:
        """The next mode, the real parts, the score and what is drawn."""
        state: list[Tree] = [None] * (1 + len(slots))
        if past_signals or not branch.signals:
            values = dict(zip(real_variables(branch.mode), branch.values, strict=True))
            state = [float(modes[branch.mode]), *map(values.get, slots)]
        flag = math.inf if branch.signals else -math.inf
        return [*state, flag if limit else float(signals.index(branch.signals)), *branch.plotted]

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
    return Program(
        _loop(list(steps), len(slots), len(modes) > 1, width),
        shapes,
        [row + [0.0] * (width - len(row)) for row in constants],
        [float(start.get(slot, 0)) for slot in slots],
        traced.sizes,
        signals,
        1 + drawn,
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
    if then is None or otherwise is None:
        return otherwise if then is None else then
    return then if then == otherwise else Choice(condition, then, otherwise)


def _scored(trees: list[Tree], score: int, limit: Variable) -> list[Tree]:
    """The same results with the limit taken out of the score, unless the state depends on it."""
    if any(_depends(tree, limit) for tree in trees[:score]):
        raise LimitInState
    return [*trees[:score], _thresholds(trees[score], limit), *trees[score + 1 :]]


def _depends(tree: Tree, limit: Variable) -> bool:
    if isinstance(tree, Choice):
        return any(_depends(part, limit) for part in (tree.condition.expression, *tree[1:]))
    return isinstance(tree, Expression) and limit in tree.variables


def _thresholds(tree: Tree, limit: Variable) -> Tree:
    """A tree of signals (inf) and none (-inf), with each test of the limit made a threshold."""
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
    return if_falling if float(slope) < 0 else if_rising


class _Writer:
    """Writes the lines of one mode's step, and collects its numbers."""

    def __init__(self, slots: Sequence[Variable]) -> None:
        self._slots = slots
        self.constants: list[float] = []
        self._lines: list[str] = []
        self._names: dict[object, str] = {slot: f"s{i}" for i, slot in enumerate(slots)}

    def step(self, trees: list[Tree], has_modes: bool) -> str:
        """The lines that compute all results, and then store them."""
        count = len(self._slots)
        targets = ["mode", *(f"s{i}" for i in range(count)), "score"]
        targets += [f"outputs[{i}][run][t]" for i in range(1, len(trees) - count - 1)]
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
        if isinstance(tree, Expression):
            return self._sum(tree)
        if isinstance(tree, Choice):
            expression, signs = tree.condition
            tested, then, otherwise = map(self._tree, (expression, tree.then, tree.otherwise))
            comparison = _COMPARISONS[tuple(sorted(signs))]
            return self._assign(f"{then} if {tested} {comparison} 0.0 else {otherwise}")
        assert isinstance(tree, Threshold)
        value, below, above = map(self._tree, tree)
        return self._assign(f"{above} if {above} > {value} else min({value}, {below})")

    def _sum(self, expression: Expression) -> str:
        """A sum, under the rule for ties."""
        if not expression.variables:
            return self._constant(float(expression))
        parts = [self._multiple(term, coefficient) for term, coefficient in expression.terms]
        if expression.constant:
            parts.append(self._constant(expression.constant))
        total = self._assign(" + ".join(parts))
        if len(parts) == 1:
            return total
        size = " + ".join(f"abs({part})" for part in parts)
        return self._assign(f"0.0 if abs({total}) < {TIE!r} * ({size}) else {total}")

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
            text = f"points[{term.name[1]}][run][t]"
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


def _loop(steps: Sequence[str], slots: int, has_modes: bool, width: int) -> str:
    """The whole function, around the alternative steps."""

    def indented(lines: Sequence[str]) -> list[str]:
        return ["    " + line for line in lines]

    load_constants = [f"c{i} = constants[mode][{i}]" for i in range(width)]
    step = steps[0].splitlines()
    if len(steps) > 1:
        step = ["shape = shapes[mode]"]
        for number, lines in enumerate(steps):
            head = (
                "else:"
                if number == len(steps) - 1
                else f"{'el' * (number > 0)}if shape == {number}:"
            )
            step += [head, *indented(lines.splitlines())]
    each_point = [
        *(load_constants if has_modes else ()),
        *step,
        "outputs[0][run][t] = score",
        "if score > limits[t]:",
        "    break",
    ]
    each_run = [
        "mode = modes[run]",
        *(f"s{i} = reals[run][{i}]" for i in range(slots)),
        *(() if has_modes else load_constants),
        "for t in range(len(limits)):",
        *indented(each_point),
        "modes[run] = mode",
        *(f"reals[run][{i}] = s{i}" for i in range(slots)),
    ]
    body = ["for run in range(len(modes)):", *indented(each_run)]
    head = "def loop(points, modes, reals, shapes, constants, outputs, limits):"
    return "\n".join([head, *indented(body)])
