"""Finding a rule's modes: which parts of its state are real, and which values the others take.

All parts are first taken to be finite, and the modes are listed breadth-first from the start. When
some part turns out to depend on the data, it is made real and the search begins again. Users
therefore declare neither kinds nor ranges.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from exactrl.numerics._allowance import spend
from exactrl.schemes._expression import Expression, Variable
from exactrl.schemes._rule import NotComputable, UpdateRule
from exactrl.schemes._states import Mode, Position, describe_position, parts_of, real_variables
from exactrl.schemes._tracing import Branch, FoundRealPart, Tracer

MAX_MODES = 200_000
MAX_DEPTH = 2000
"""The most points that it may take to reach a mode. A counter that never stops soon passes it."""


@dataclass(frozen=True, eq=False)
class TracedRule:
    """The branches of every mode that a run can reach. The first mode is that of the start."""

    branches: dict[Mode, list[Branch]]
    start_values: tuple[Expression, ...]
    """The real parts of the starting state."""
    variables: dict[Mode, tuple[Variable, ...]]
    """For each mode, the variables that stand for its real parts."""
    rounded: str | None
    """A line at which the update uses a number that has only the digits of a float, if any."""
    in_words: Callable[[list[str]], str | None] | None = None
    """Gives the meaning of a state from the parts of its label, if the chart can tell."""

    @property
    def start_mode(self) -> Mode:
        return next(iter(self.branches))

    def all_branches(self) -> Iterator[Branch]:
        for branches in self.branches.values():
            yield from branches

    @cached_property
    def dimension(self) -> int:
        """The largest number of real parts in a mode."""
        return max(map(len, self.variables.values()))

    @cached_property
    def sizes(self) -> list[int]:
        """The sample sizes that the rule sets, if it sets any."""
        return sorted({branch.size for branch in self.all_branches() if branch.size})

    @cached_property
    def signal_names(self) -> list[str]:
        names = (name for branch in self.all_branches() for name in branch.signals)
        return list(dict.fromkeys(names))


class EveryPosition:
    """Makes every number in a state real, counters too."""

    def __contains__(self, position: object) -> bool:
        return True


def trace(rule: UpdateRule, **options: Any) -> TracedRule:
    """A rule's modes up to its first signal, with as few real parts as can be.

    The options are those of `Tracer`.
    """
    real: set[Position] = set()
    while True:
        try:
            return trace_with(rule, real, **options)
        except FoundRealPart as found:
            real.add(found.position)
            spend(2000 * len(real))  # the update is traced anew, with longer formulas


def trace_with(
    rule: UpdateRule, real: Container[Position], *, past_signals: bool = False, **options: Any
) -> TracedRule:
    """A rule's modes when these positions are real; with `past_signals`, those after a signal too.

    If the update cannot take its constants as stand-ins, as when it passes them to SciPy, they
    stay floats.
    """
    try:
        return _explore(Tracer(rule, real, **options), past_signals)
    except NotComputable as error:
        if not isinstance(error.__cause__, Exception):
            raise
    return _explore(Tracer(rule, real, exact_constants=False, **options), past_signals)


def _explore(tracer: Tracer, past_signals: bool) -> TracedRule:
    """Trace the rule in each mode that its start can lead to, nearest modes first."""
    start, values = tracer.start()
    branches: dict[Mode, list[Branch]] = {}
    queue, depths = [start], {start: 0}
    for mode in queue:
        branches[mode] = tracer.branches(mode)
        for branch in branches[mode]:
            if branch.mode not in depths and (past_signals or not branch.signals):
                depths[branch.mode] = depths[mode] + 1
                queue.append(branch.mode)
        if depths[mode] > MAX_DEPTH:
            raise NotComputable(
                f"{_most_varied(queue)} seems to count without end: it still takes new values "
                f"after {MAX_DEPTH:,} points. Stop it where it no longer matters, as with "
                "min(count + 1, 100)"
            )
        if len(queue) > MAX_MODES:
            raise NotComputable(
                f"the chart has more than {MAX_MODES:,} states, and the part that takes most "
                f"values is {_most_varied(queue[:MAX_DEPTH])}"
            )
    has_reals = bool(values) or any(branch.values for each in branches.values() for branch in each)
    variables = {mode: real_variables(mode) if has_reals else () for mode in queue}
    return TracedRule(branches, values, variables, tracer.rounded)


def _most_varied(modes: list[Mode]) -> str:
    """The part of the state that takes the most values among some modes."""
    distinct = {pair for mode in modes for pair in parts_of(mode)}
    counts = Counter(position for position, _ in distinct)
    position, count = counts.most_common(1)[0]
    return describe_position(position) if 2 * count > len(counts) else "the state"


def without_idle_parts(traced: TracedRule) -> TracedRule:
    """The same rule without the real parts that never bear on a signal.

    A chart may keep its last point only so that `monitor` can draw it, and still be a finite chain.
    """
    needed = _needed_variables(traced)
    if all(variable in needed for each in traced.variables.values() for variable in each):
        return traced

    def kept(mode: Mode, values: tuple[Expression, ...]) -> tuple[Expression, ...]:
        pairs = zip(real_variables(mode), values, strict=True)
        return tuple(value for variable, value in pairs if variable in needed)

    return TracedRule(
        {
            mode: [replace(branch, values=kept(branch.mode, branch.values)) for branch in branches]
            for mode, branches in traced.branches.items()
        },
        kept(traced.start_mode, traced.start_values),
        {mode: tuple(x for x in each if x in needed) for mode, each in traced.variables.items()},
        traced.rounded,
        traced.in_words,
    )


def _needed_variables(traced: TracedRule) -> set[Variable]:
    """Those in a condition or an interval, and those from which these are later computed."""
    needed: set[Variable] = set()
    if not traced.dimension:
        return needed
    sources: dict[Variable, set[Variable]] = {}
    for branch in traced.all_branches():
        needed.update(branch.interval.variables)
        needed.update(*(condition.expression.variables for condition in branch.conditions))
        if not branch.signals:
            for variable, value in zip(traced.variables[branch.mode], branch.values, strict=True):
                sources.setdefault(variable, set()).update(value.variables)
    queue = list(needed)
    for variable in queue:
        new = sources.get(variable, set()) - needed
        needed |= new
        queue += new
    return needed
