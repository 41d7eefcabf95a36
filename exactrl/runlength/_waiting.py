"""The waiting time for patterns and rules."""

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY
from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import choice, real
from exactrl.numerics._formulas import in_arithmetic, precision_for
from exactrl.numerics._types import Chance, Formula, Number, Result
from exactrl.rules._parse import parse_rule
from exactrl.rules._patterns import Pattern
from exactrl.rules._rules import LOWER, UPPER, Letter, Rule, any_of
from exactrl.rules._zones import zone_letters
from exactrl.runlength._chances import chance, completed
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import STARTS
from exactrl.runlength._trials import Trials


@documented(ACCURACY)
def waiting_time(
    patterns: str | Rule | Iterable[Any],
    probabilities: Mapping[Any, object] | None = None,
    *,
    transitions: Mapping[Any, Mapping[Any, object]] | None = None,
    head_start: Iterable[Hashable] = (),
    start: str = "zero",
    before: Mapping[Any, object] | None = None,
    digits: int | None = None,
    exact: bool = False,
) -> RunLength[Result]:
    """The number of trials until one of some patterns or rules is first completed.

    Each trial gives a letter, such as "H" or "T". The result is a `RunLength`.

    Parameters
    ----------
    patterns
        A pattern or rule, or a list of them. A pattern is a string or a tuple of letters; a rule
        is a `Rule` or its spelling. For rules on limits and zones, the letters "L" and "U" are
        beyond the limits, a number is a point so many sigma from the centre, and any other letter
        is on the centre line.
    probabilities
        The chance of each letter, as numbers or SymPy expressions. If left out, the letters are
        the rule's zones and their chances are symbols, such as pL and pU.
    transitions
        For Markov-dependent trials, the chances after each letter. `probabilities` is then for
        the first trial only.
    head_start
        The letters that count as already seen before the first trial.
    start
        Where the count begins: "zero" for the first trial, or the "conditional" or the "cyclical"
        steady state.
    before
        The probabilities, or the transitions, that lead to the steady state, if they differ from
        those after it.

    Examples
    --------
    >>> T = waiting_time(["HTH", "HHT"], {"H": 0.5, "T": 0.5}, exact=True)
    >>> T.mean(), T.causes()
    (6, {'HTH': 1/3, 'HHT': 2/3})
    >>> waiting_time("2-of-2-dr").mean()
    (pL + pU + 1)/(pL + pU)**2
    """
    start = choice("start", start, STARTS)
    if before is not None and start == "zero":
        raise ValueError("before goes with start='conditional' or start='cyclical'")
    if probabilities is None:
        letters, probabilities = zone_symbols(parse_rule(patterns))
    else:
        letters = _alphabet(probabilities, transitions)
    named = _rules(patterns, letters)
    rule = any_of(list(named))
    ordinal = [member for member in rule.members if member._ordinal]
    if ordinal:
        raise ValueError(
            f"{ordinal[0]} compares neighbouring points, so it has no finite chain and no rational "
            "formula: a Shewhart chart computes it"
        )
    now = _rows(letters, probabilities, transitions, "transitions")
    if before is None:
        earlier = now
    elif isinstance(before, Mapping) and all(isinstance(row, Mapping) for row in before.values()):
        earlier = _rows(letters, probabilities, before, "before")
    else:
        earlier = [_row("before", before, letters)] * len(now)
    # Letters after which the chances are the same, both now and earlier, share one row.
    pairs = list(zip(now, earlier, strict=True))
    distinct = list(dict.fromkeys(pairs))
    rows_now, rows_earlier = zip(*distinct, strict=True)
    trials = Trials(
        rule,
        letters,
        partial(_in_arithmetic, rows_now),
        follows=tuple(distinct.index(pair) for pair in pairs[1:]),
        history=_history(head_start, letters),
        start=start,
        has_formulas=True,
        before=partial(_in_arithmetic, rows_earlier),
        names=list(named.values()),
    )
    given = list(_chances_within([probabilities, transitions or {}, before or {}]))
    return trials.run_length(precision_for(given, digits, exact))


def _in_arithmetic(rows: Sequence[Sequence[Chance]], ar: Arithmetic) -> list[list[Number]]:
    return [[in_arithmetic(ar, p) for p in row] for row in rows]


def _chances_within(given: Iterable[object]) -> Iterator[object]:
    """The chances as the user gave them, from dicts and from dicts of dicts."""
    for each in given:
        yield from _chances_within(each.values()) if isinstance(each, Mapping) else [each]


def _history(head_start: Iterable[Hashable], letters: Sequence[Letter]) -> tuple[int, ...]:
    """The number of each letter of a head start."""
    names = [str(letter.name) for letter in letters]
    seen = [str(name) for name in _split(head_start, names) or head_start]
    unknown = [name for name in seen if name not in names]
    if unknown:
        raise ValueError(f"head_start has {unknown[0]!r}, which is not among {', '.join(names)}")
    return tuple(map(names.index, seen))


def zone_symbols(rule: Rule) -> tuple[tuple[Letter, ...], dict[str, Formula]]:
    """A rule's zones, with a symbol for the chance of each but the middle one."""
    import sympy

    letters = zone_letters(sorted(rule._cuts()))
    middle = (len(letters) - 1) // 2
    names = ["pL", "", "pU"] if LOWER in letters else [f"p{i + 1}" for i in range(len(letters))]
    symbols = [sympy.Symbol(name) if i != middle else sympy.S.Zero for i, name in enumerate(names)]
    symbols[middle] = 1 - sum(symbols)
    return letters, {letter.name: p for letter, p in zip(letters, symbols, strict=True)}


def _alphabet(probabilities: Mapping, transitions: Mapping | None) -> tuple[Letter, ...]:
    """The letters, each with the place at which rules on limits and zones see it."""
    for name, given in (("probabilities", probabilities), ("transitions", transitions or {})):
        if not isinstance(given, Mapping):
            raise TypeError(f"{name} must be a dict with letters as keys, not {given!r:.60}")
    names = list(dict.fromkeys([*probabilities, *(transitions or ())]))
    if len(set(map(str, names))) < len(names):
        raise ValueError(f"letters must differ in how they print, unlike {names}")

    def value(name: Any) -> Fraction:
        if isinstance(name, numbers.Real) and not isinstance(name, bool):
            return real("a letter", name)
        return Fraction({"L": LOWER.value, "U": UPPER.value}.get(name, 0))

    return tuple(Letter(str(name), value(name)) for name in names)


def _rules(patterns: object, letters: Sequence[Letter]) -> dict[Rule, Hashable]:
    """Each single rule, and what the user called it."""
    names = [letter.name for letter in letters]
    if isinstance(patterns, str | Rule):
        patterns = [patterns]
    if not isinstance(patterns, list | tuple | set | frozenset) or not patterns:
        raise TypeError(
            f"patterns must be a pattern, a rule or a list of them, not {patterns!r:.60}"
        )
    named: dict[Rule, Hashable] = {}
    for given in sorted(patterns, key=str) if isinstance(patterns, set | frozenset) else patterns:
        spelled = _split(given, names)
        if isinstance(given, list | tuple):
            named[Pattern(given)] = tuple(frozenset(x) if isinstance(x, set) else x for x in given)
        elif spelled:
            named[Pattern(spelled)] = given
        elif isinstance(given, str) and "," in given:
            named |= _rules([part.strip() for part in given.split(",")], letters)
        else:
            try:
                named |= {member: str(member) for member in parse_rule(given).members}
            except ValueError as error:
                raise ValueError(
                    f"{given!r} is no pattern of {', '.join(names)}; {error}"
                ) from None
    return named


def _split(text: object, names: Sequence[str]) -> list[str] | None:
    """The letters of a string: its words, or else its characters."""
    if isinstance(text, str):
        for parts in ([text], text.split(), list(text)):
            if set(parts) <= set(names):
                return parts
    return None


def _rows(
    letters: Sequence[Letter], first: object, transitions: Mapping | None, name: str
) -> list[tuple]:
    """The chances of the first trial, and then those after each letter."""
    opening = _row("probabilities", first, letters)
    if transitions is None:
        return [opening] * (len(letters) + 1)
    after = {str(letter): row for letter, row in transitions.items()}
    if set(after) != {letter.name for letter in letters}:
        raise ValueError(f"{name} must have a row for each letter, not for {', '.join(after)}")
    return [opening, *(_row(f"{name}[{x.name!r}]", after[x.name], letters) for x in letters)]


def _row(name: str, given: object, letters: Sequence[Letter]) -> tuple[Chance, ...]:
    """The checked chance of each letter, where one that is left out has none."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict from letters to chances, not {given!r:.60}")
    chances = {str(letter): chance(f"{name}[{letter!r}]", p) for letter, p in given.items()}
    unknown = set(chances).difference(letter.name for letter in letters)
    if unknown:
        raise ValueError(f"{name} has the letter {min(unknown)!r}, which is not in the alphabet")
    return tuple(completed(name, [chances.get(letter.name, Fraction(0)) for letter in letters]))
