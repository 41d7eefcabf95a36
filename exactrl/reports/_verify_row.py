"""One row of a table that is being verified: the design that it describes, and what it claims.

A row is read in three steps. Each column's title is matched to the name of an argument or of a
result (`_name_columns`). Each filled cell is then given a role (`_assign_roles`):

- a target, such as `target_arl0`, for which the chart is to be designed;
- a setting, which is an argument of the chart or of its run length;
- a claim, which is a result or a constant that the design chooses.

Last, the chart is built from the targets and settings, and each claim is recomputed and judged.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from inspect import Parameter
from typing import Any, NamedTuple

from exactrl.charts._base import SOLVE_FOR, Chart, arguments
from exactrl.charts._over_shifts import searched_ranges
from exactrl.charts.precedence import Precedence
from exactrl.charts.recursive._as_options import RuleConstant
from exactrl.files._numbers import BLANK, key
from exactrl.files._table import Table
from exactrl.numerics._checks import integer, plain, real
from exactrl.numerics._errors import AccuracyError
from exactrl.reports._claim import AGREES, Claim
from exactrl.reports._formats import Record
from exactrl.reports._proved import is_proved
from exactrl.reports._records import conditional_arls, percentile
from exactrl.reports._sampling import Sampling
from exactrl.reports._simulation import (
    PROCESS_CONDITIONS,
    calls_for_simulation,
    is_computed_under,
    simulated,
)
from exactrl.reports._table import takes_numbers
from exactrl.runlength._distribution import RunLength

# Titles that stand for an argument unless the table also has a column of that argument's own name.
_LOOSE_SYNONYMS = {"delta": "shift", "δ": "shift", "meanshift": "shift", "distribution": "dist"}
_SYNONYMS = {"lambda": "lam", "λ": "lam", "mrl": "median", "rule": "rules", "rules": "rule"}
# Titles of columns that are only for the reader.
_REMARKS = {"chart", "table", "source", "note", "notes", "comment", "remark", "method", "error"}
# Titles of results, each with the method of `RunLength` that gives it.
_MEASURES = {"arl": "mean", "arl0": "mean", "sdrl": "std", "median": "median"}
# Titles of the totals of time and of observations. With a 0 they are in control.
_TOTALS = {
    **dict.fromkeys(["ats", "ats0"], "ats"),
    **dict.fromkeys(["anos", "anos0"], "anos"),
    **dict.fromkeys(["adjustedats", "aats"], "adjusted_ats"),
}
_QUANTILE = re.compile(r"q0\.\d+")  # of the run length, as in q0.05
_PERCENTILE = re.compile(r"arl(0?)p(\d+(?:\.\d+)?)")  # of the conditional ARL, as in arl0_p10
_REACHES = re.compile(r"reaches(\d+)")  # the chance of a conditional ARL, as in reaches_370
# The arguments that put the process out of control, which an in-control result leaves out.
_CHANGES = ("shift", "scale", "drift", "tau", "after")
# Titles of what a row says about its own simulation, each with its field in `Sampling`.
_SAMPLING = {
    **dict.fromkeys(["stderr", "se", "standarderror", "arlstderr", "arlse", "searl"], "stderr"),
    **dict.fromkeys(["sdrlstderr", "sdrlse"], "sdrl_stderr"),
    "reps": "reps",
}
# We simulate as many runs as the table did, within these bounds, or else the usual number.
_FEWEST_RUNS, _USUAL_RUNS, _MOST_RUNS = 1000, 10_000, 100_000
_SIMULATED_CONDITIONS = {
    name: Parameter(name, Parameter.KEYWORD_ONLY, default=None)
    for name in (*PROCESS_CONDITIONS, "dist", "start")
}
_OWN_COLUMN = ": give the second figure a column of its own, headed sdrl or stderr"
_TRUTH_VALUES = {"true": True, "false": False}

LATTICE_CONSTANTS = ("k", "h", "head_start")
"""For counts, the denominators of these set the size of the chain, so 1/3 must be read as such."""


@dataclass(frozen=True)
class ClaimsTable:
    """A table, with the choices of how to read it that hold for all its rows."""

    table: Table
    numeral: Callable[[str], str | None]
    """Takes a cell to a plain decimal, or to None if it is not a number."""
    chosen: set[int]
    """The columns to check; if empty, all that hold claims."""
    floats_in_full: bool
    """Whether long numbers are floats written out in full, whose last digits claim nothing."""
    reps: int | None
    """The number of runs behind each figure, for rows that do not say."""
    seeds: Sequence[int]
    """For each row, that of any simulation of our own."""
    prove: bool = False
    """Whether to say of each verdict if it is proved."""


class CheckedRow(NamedTuple):
    """A record for each claim, and the titles of the columns that were not understood."""

    records: list[Record]
    unknown: list[str]


class _Roles(NamedTuple):
    """The columns of a row's filled cells, by name."""

    targets: dict[str, int]
    settings: dict[str, int]
    claims: dict[str, int]
    """All the others, including any that turn out to name no result."""
    designed: set[str]
    """The constants that the design chooses. They can be claimed, but not set."""


def check_row(claims: ClaimsTable, row: int, family: type[Chart]) -> CheckedRow:
    """Recompute and judge the claims of one row, which is about a chart of this class."""
    table = claims.table
    settable = arguments(family) | arguments(family.run_length)
    sampling, cells = _take_sampling(claims, row, settable)
    if sampling:  # what the run length does not take can then be simulated
        settable = _SIMULATED_CONDITIONS | settable
    elif not family._computed:
        raise ValueError(
            f"{family._name} is only simulated, so give the number of runs behind the table as "
            "reps (--reps), or a column stderr"
        )
    parameters = arguments(family.design) | settable
    spellings = _spellings(table.header, parameters)
    columns = _name_columns(table.header, cells, spellings)
    targets = _take_targets(columns, spellings)
    if sampling and "reps" in parameters and columns.keys() & set(family._constants):
        # Its design is by simulation, and a limit that we found again would differ by chance.
        targets = {}
    named = cells[columns.pop(SOLVE_FOR)] if SOLVE_FOR in columns.keys() & parameters else None
    chosen = [name for name in family._designable() if columns.get(name) in claims.chosen]
    if chosen:  # a claimed constant must be designed, so the row's arl0 or the like is a target
        for name in list(columns):
            if name in parameters and name not in settable and columns[name] not in claims.chosen:
                targets[name] = columns.pop(name)
    solved = family._solved_for(columns, named or next(iter(chosen), None))
    if "search" in targets:
        solved += tuple(searched_ranges(cells[targets["search"]]))
    roles = _assign_roles(family, settable, cells, columns, targets, solved)

    texts = {name: cells[column] for name, column in (roles.targets | roles.settings).items()}
    given = {
        name: _argument(name, text, parameters.get(name), claims.numeral)
        for name, text in texts.items()
    }
    if roles.targets and family._any_constant and len(solved) == 1:
        given[SOLVE_FOR] = solved[0]
    if not roles.targets and solved and not given.keys() & set(solved):
        given[solved[0]] = _usual_constant(solved, settable)
    for title in table.header:  # a blank setting has its default, and the report says so
        name = _name_of(title, spellings)
        blank = name in settable and name not in texts and name not in roles.claims
        if blank and settable[name].default not in (None, (), Parameter.empty):
            texts[name] = f"{settable[name].default} by default"
    design = ", ".join(f"{name} {text}" for name, text in texts.items())
    results = _Results(family, given, roles.designed, sampling, claims.seeds[row])
    return _judge(claims, row, design, roles.claims, results)


def _take_sampling(
    claims: ClaimsTable, row: int, settable: dict[str, Parameter]
) -> tuple[Sampling | None, list[str]]:
    """What the row says of its simulation, if anything, and its cells with that left out.

    A printed standard error is taken as the largest that would be rounded to it.
    """
    cells = list(claims.table.rows[row])
    found: Record = {} if claims.reps is None else {"reps": claims.reps}
    for column, title in enumerate(claims.table.header):
        field = None if title in settable else _SAMPLING.get(key(title))
        if field is None or BLANK.fullmatch(cells[column]):
            continue
        claim = Claim.of(cells[column], claims.numeral)
        if claim is None or claim.value is None or claim.value < 0:
            raise ValueError(f"column {title} is {cells[column]!r}, not a number of 0 or more")
        if field == "reps":
            found[field] = integer("reps", claim.value, 2)
        elif claim.value or claim.unit < 1:  # a plain 0 marks a figure that was computed
            found[field] = float(claim.value + claim.unit / 2)
        cells[column] = ""
    return Sampling(**found) if found else None, cells


def _spellings(header: Sequence[str], parameters: dict[str, Parameter]) -> dict[str, str]:
    """The name that each title stands for, whatever its case, spaces and underscores.

    Only where two names differ in nothing else, as h and H do, must a title be spelled exactly.
    """
    titles = set(map(key, header))
    spellings = {
        word: name
        for word, name in (_SYNONYMS | _LOOSE_SYNONYMS).items()
        if name in parameters or name in _MEASURES
    }
    spellings |= {key(name): name for name in parameters}
    for word in _LOOSE_SYNONYMS:
        if spellings.get(word) in titles - {word}:
            del spellings[word]
    for title in header:
        alike = [name for name in parameters if key(name) == key(title)]
        if len(alike) > 1 and title not in alike:
            raise ValueError(f"column {title} may be {' or '.join(alike)}: spell it as one of them")
    return spellings | {name: name for name in parameters}


def _name_of(title: str, spellings: dict[str, str]) -> str:
    return spellings.get(title) or spellings.get(key(title), key(title))


def _name_columns(
    header: Sequence[str], cells: Sequence[str], spellings: dict[str, str]
) -> dict[str, int]:
    """The column of each name whose cell is filled, leaving out remarks."""
    columns: dict[str, int] = {}
    for column, title in enumerate(header):
        name = _name_of(title, spellings)
        if name in columns:
            raise ValueError(f"two columns are named {title!r}")
        if not BLANK.fullmatch(cells[column]) and name not in _REMARKS:
            columns[name] = column
    return columns


def _take_targets(columns: dict[str, int], spellings: dict[str, str]) -> dict[str, int]:
    """Remove the columns such as target_arl0, and return them under the arguments' names."""
    targets = {}
    for name in list(columns):
        if name.startswith("target") and name not in spellings.values():
            targets[spellings.get(name.removeprefix("target"), name)] = columns.pop(name)
    return targets


def _assign_roles(
    family: type[Chart],
    settable: dict[str, Parameter],
    cells: Sequence[str],
    columns: dict[str, int],
    targets: dict[str, int],
    solved: Sequence[str],
) -> _Roles:
    """Divide the columns that are not targets into settings and claims."""
    designed = set(solved) if targets else set()
    if targets.keys() & {"for_shift", "for_scale"}:  # the design also chooses the best of these
        designed |= {"lam", "k"}
    if targets and "limits" in columns and not family._any_constant:
        if cells[columns["limits"]].isalpha():  # a word says what kind of limits to design
            designed.discard("limits")
        else:  # and a pair of numbers is what the design found
            designed.add("limits")
    fixed = settable.keys() - designed
    settings = {name: column for name, column in columns.items() if name in fixed}
    claims = {name: column for name, column in columns.items() if name not in fixed}
    return _Roles(targets, settings, claims, designed)


def _usual_constant(solved: Sequence[str], settable: dict[str, Parameter]) -> object:
    """The default of the chart's limit, for a row that neither gives it nor has a target."""
    usual = settable[solved[0]].default
    if usual in (None, Parameter.empty):
        names = " or ".join(name for name in solved if name != "limits" or len(solved) == 1)
        raise ValueError(f"{names} must be given, or else target_arl0")
    return usual


def _argument(
    name: str, text: str, parameter: Parameter | None, numeral: Callable[[str], str | None]
) -> object:
    """The value of an argument, or the list of values for one that takes several numbers."""
    if isinstance(parameter, RuleConstant):
        return parameter.read(restore_fractions(text), numeral)
    if parameter is not None and takes_numbers(parameter):
        return [_value(word, numeral) for word in text.split()]
    return _value(restore_fractions(text) if name in LATTICE_CONSTANTS else text, numeral)


def _value(text: str, numeral: Callable[[str], str | None]) -> object:
    """A word of a cell as a number or a truth value, or else as it is."""
    decimal = numeral(text)
    if decimal is None:
        return -math.inf if text == "-inf" else _TRUTH_VALUES.get(text.lower(), text)
    number = real("a value", decimal, any_size=True)
    return int(number) if number.denominator == 1 else plain(number)


def restore_fractions(text: str) -> str:
    """The text with 1/3 in place of 0.33333333333333333, and so for other simple fractions.

    A decimal of 12 places or more is replaced if it matches, to 16 digits, a fraction whose
    denominator is at most 100,000. Such a match is very seldom an accident.
    """

    def fraction(found: re.Match[str]) -> str:
        value = Fraction(found[0])
        simple = value.limit_denominator(100_000)
        return str(simple) if abs(simple - value) <= value / 10**16 else found[0]

    return re.sub(r"\d+\.\d{12,40}(?!\S)", fraction, text)


def _total_names(chart: Chart) -> dict[str, str]:
    """The total that each title stands for, of those that the chart has."""
    totals = chart._totals(delayed=True)
    return {title: name for title, name in _TOTALS.items() if name in totals}


class _Results:
    """The chart of a row, and the true value of whatever the row may claim about it."""

    def __init__(
        self,
        family: type[Chart],
        given: Record,
        designed: set[str],
        sampling: Sampling | None,
        seed: int,
    ) -> None:
        """Make the row's chart, and set apart the conditions under which it is to run."""
        own = arguments(family) | (arguments(family.design) if family._computed else {})
        conditions = _SIMULATED_CONDITIONS.keys() - arguments(family).keys() if sampling else set()
        left_out = conditions - own.keys()
        self._chart = family._from_options({x: y for x, y in given.items() if x not in left_out})
        self._sampling, self._seed = sampling, seed
        self._given, self._designed = given, designed
        accepted = arguments(family.run_length)
        self._takes_digits = "digits" in accepted
        self._conditions = {x: y for x, y in given.items() if x in accepted or x in conditions}
        self._totals = _total_names(self._chart)
        self._run_lengths: dict[tuple[bool, int | None], RunLength] = {}

    def __contains__(self, name: str) -> bool:
        """Whether there is a result of this name. The usual ones are not computed to find out."""
        if name in self._designed or name in _MEASURES or _QUANTILE.fullmatch(name):
            return True
        return name in self._totals or self.value(name) is not None

    def is_pair(self, name: str) -> bool:
        """Whether the result is a pair of designed limits."""
        return name in self._designed and isinstance(self.value(name), tuple)

    def value(self, name: str, digits: int | None = None) -> object:
        """A result, in floats or to so many digits; None if the chart has no such result."""
        chart = self._chart
        if not self._takes_digits or self._sampling:
            digits = None
        if name in self._designed:
            return chart._parameters()[name] if chart._any_constant else getattr(chart, name)
        if name in self._totals:
            return self._total(name, digits)
        if name == "arl" and self._conditions.get("start") == "worst":
            return chart.arl(**self._conditions)
        if name in _MEASURES:
            return getattr(self._run_length(digits, in_control=name == "arl0"), _MEASURES[name])()
        if _QUANTILE.fullmatch(name):
            return self._run_length(digits).ppf(float(name.removeprefix("q")))
        match = _PERCENTILE.fullmatch(name)
        if match:
            zero, level = match.groups()
            return percentile(chart, self._arguments(digits, in_control=bool(zero)), float(level))
        match = _REACHES.fullmatch(name)
        if match:
            return conditional_arls(chart, self._arguments(digits, False)).sf(int(match[1]))
        figures = chart._attained(self._given) if name == "guarantee" else chart._figures(digits)
        figures |= chart._measures(self._run_length(digits))
        return {key(title): value for title, value in figures.items()}.get(name)

    def proves(self, name: str, claim: Claim, verdict: str) -> bool:
        """Whether a verdict is proved. None is for a design, whose own constants are estimates."""
        if self._designed or self._sampling:
            return False
        if name == "far" and isinstance(self._chart, Precedence):  # which is an exact fraction
            return claim.verdict(self._chart.far()) == verdict
        if _MEASURES.get(name) not in ("mean", "std"):
            return False
        length = self._run_length(None, in_control=name == "arl0")
        return is_proved(claim, verdict, length, _MEASURES[name])

    def score(self, name: str, claim: Claim, value: Any) -> Record:
        """The standard error and z of a figure, if the table simulated it."""
        measure: str | float | None = "mean" if name in self._totals else _MEASURES.get(name)
        if measure == "median" or _QUANTILE.fullmatch(name):
            measure = 0.5 if measure else float(name.removeprefix("q"))
        if not self._sampling or not measure or self._conditions.get("start") == "worst":
            return {}
        length = self._run_length(None, in_control=name in ("arl0", "ats0", "anos0"))
        return self._sampling.score(claim, measure, float(value), length)

    def _total(self, name: str, digits: int | None) -> object:
        """The adjusted ATS is for the conditional steady state, unless the row says otherwise."""
        total = self._chart._totals(delayed=True)[self._totals[name]]
        conditions = self._arguments(digits, in_control=name.endswith("0"))
        if self._totals[name] == "adjusted_ats" and not conditions.keys() & {"start", "tau"}:
            return total(self._chart.run_length(**conditions, start="conditional"))  # type: ignore[call-arg]
        return total(self._run_length(digits, in_control=name.endswith("0")))

    def _run_length(self, digits: int | None, in_control: bool = False) -> RunLength:
        if (in_control, digits) not in self._run_lengths:
            self._run_lengths[in_control, digits] = self._found(self._arguments(digits, in_control))
        return self._run_lengths[in_control, digits]

    def _found(self, conditions: Record) -> RunLength:
        """The run length. If the table was simulated, ours may be too where it is not computed."""
        if self._sampling is None:
            return self._chart.run_length(**conditions)
        if is_computed_under(self._chart, conditions):
            try:
                length = self._chart.run_length(**conditions)
                length.mean()
            except (AccuracyError, TypeError, ValueError) as error:
                if not calls_for_simulation(error):
                    raise
            else:
                return length
        shift = conditions.get("shift")
        if isinstance(shift, str):  # one for each variable
            conditions = conditions | {"shift": [float(real("shift", x)) for x in shift.split()]}
        reps = min(max(self._sampling.reps or _USUAL_RUNS, _FEWEST_RUNS), _MOST_RUNS)
        return simulated(self._chart, conditions, reps, self._seed)

    def _arguments(self, digits: int | None, in_control: bool) -> Record:
        """The arguments of `run_length` for the row's conditions, or for the same in control."""
        left_out = _CHANGES if in_control else ()
        kept = {name: value for name, value in self._conditions.items() if name not in left_out}
        return kept | {"digits": digits} if digits else kept


def _judge(
    claims: ClaimsTable, row: int, design: str, columns: dict[str, int], results: _Results
) -> CheckedRow:
    """Give each claim its verdict.

    A column that names no result may be a condition that we failed to apply. In a row that has
    one, a claim that does not agree is therefore only called unsure.
    """
    table = claims.table
    strange = [column for name, column in columns.items() if name not in results]
    checked = CheckedRow([], [table.title(column) for column in strange])
    for name, column in columns.items():
        if column in strange or (claims.chosen and column not in claims.chosen):
            continue
        title = table.title(column)
        paired = results.is_pair(name)
        for printed, claim, value in _compare(claims, row, column, name, results):
            if value is None:  # as for L, when the design gave a pair of limits instead
                checked.unknown.append(title)
                continue
            if claim is None:
                advice = _OWN_COLUMN if {"(", "±"} & set(printed) else ""
                raise ValueError(f"column {title} is {printed!r}, not a number{advice}")
            verdict = claim.verdict(value)
            record = {
                "row": table.numbers[row],
                "design": design,
                "column": table.header[column],
                "printed": printed,
                "computed": "none" if paired and value == math.inf else claim.beside(value),
                "verdict": "unsure" if strange and verdict != AGREES else verdict,
            }
            if claims.prove:
                record["proved"] = results.proves(name, claim, str(record["verdict"]))
            checked.records.append(record | results.score(name, claim, value))
    return checked


def _compare(
    claims: ClaimsTable, row: int, column: int, name: str, results: _Results
) -> Iterator[tuple[str, Claim | None, object]]:
    """The text, the claim and the true value of each number in a cell.

    A cell has one number, unless it is a pair of limits. There a limit that is absent is written
    "none", and is compared as an infinity.
    """
    cell = claims.table.rows[row][column]
    paired = results.is_pair(name)
    words = re.split(r"[:\s]+", cell) if paired else [cell]
    if paired and len(words) != 2:
        raise ValueError(f"column {claims.table.title(column)} is {cell!r}, not a pair LOWER UPPER")
    for side, printed in enumerate(words):
        claim = Claim.of("inf" if paired and key(printed) == "none" else printed, claims.numeral)
        if claim and claims.floats_in_full:
            claim = claim.as_double()
        value = results.value(name, claim.digits if claim else None)
        if isinstance(value, tuple):
            value = math.inf if value[side] is None else value[side]
        yield printed, claim, value
