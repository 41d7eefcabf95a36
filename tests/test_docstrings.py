"""`help` describes every argument of every public call, and no argument that does not exist."""

import dataclasses
import functools
import inspect
import pydoc
import re
import subprocess
import sys

import pytest

import exactrl as rl
from exactrl.docstrings._parameters import described, documented

RESULTS = {
    *("Calibration", "Change", "Comparison", "ConditionalARL", "CrossValidation", "FormulaCheck"),
    *("HRMedian", "Run", "RunLength", "Signal", "SimulatedRunLength", "Stream"),
}
"""Classes that only the library makes. Users meet their attributes, and not their arguments."""


class Undocumented(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, state, x):
        state = max(0, state + x - self.k)
        return state, state > self.h


class Extended(rl.Crosier):
    """Crosier's chart with more constants.

    Parameters
    ----------
    low, high : float
        The ends of a range.

        They have a second paragraph.

    shift
        A constant that is called as a condition is.

    Notes
    -----
    These stay last.
    """

    low: float = 0
    high: float = 1
    shift: float = 0


def section(thing, title):
    """The entries under a title. This does not use the package's reader, which it is to check."""
    lines = (inspect.getdoc(thing) or "").splitlines()
    entries, names = {}, []
    rest = lines[lines.index(title) + 2 :] if title in lines else []
    for line, following in zip(rest, [*rest[1:], ""], strict=False):
        if following.startswith("---"):
            break
        if line and not line.startswith(" "):
            names = line.partition(" :")[0].split(", ")
            entries |= dict.fromkeys(names, "")
        else:
            entries |= {name: f"{entries[name]} {line.strip()}".strip() for name in names}
    return entries


def argument_names(thing):
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    names = [stars.get(x.kind, "") + x.name for x in inspect.signature(thing).parameters.values()]
    return [name for name in names if name != "self" and name[0] != "_"]


def faults(thing):
    entries, names = section(thing, "Parameters"), argument_names(thing)
    found = [] if inspect.getdoc(thing) else ["there is no docstring"]
    found += [f"{name} is not described" for name in names if name not in entries]
    found += [f"{name} is no argument" for name in entries if name not in names]
    unfinished = [name for name, text in entries.items() if not re.fullmatch(r"[A-Z].*\.", text)]
    return found + [f"{name} has no sentence" for name in unfinished]


def calls(thing):
    """A public function, or a class and all its public methods, by name."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {}
    found = {} if thing.__name__ in RESULTS else {thing.__name__: thing}
    for name, member in inspect.getmembers(thing, inspect.isroutine):
        if name[0] != "_" and callable(member) and not hasattr(tuple, name):
            found[f"{thing.__name__}.{name}"] = member
    return found


PUBLIC = [getattr(rl, name) for name in rl.__all__]


@pytest.mark.parametrize("thing", [*PUBLIC, Undocumented, Extended], ids=lambda x: x.__name__)
def test_every_argument_is_described(thing):
    found = {name: faults(call) for name, call in calls(thing).items()}
    assert {name: each for name, each in found.items() if each} == {}


@pytest.mark.parametrize("name", sorted(RESULTS))
def test_every_field_of_a_result_is_described(name):
    kind = getattr(rl, name)
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    public = {field for field in getattr(kind, "_fields", fields) if field[0] != "_"}
    assert public - section(kind, "Attributes").keys() == set()


def test_each_fault_is_found():
    def call(kept, added, terse, **options):
        """A call.

        Parameters
        ----------
        kept
            This one is right.
        renamed
            This one is gone.
        terse
            a, b or c
        """

    assert faults(call) == [
        "added is not described",
        "**options is not described",
        "renamed is no argument",
        "terse has no sentence",
    ]
    assert faults(lambda: None) == ["there is no docstring"]
    completed = documented("added\n    This one is shared.\nunused\n    So is this.\n")(call)
    assert faults(completed) == [
        "**options is not described",
        "renamed is no argument",
        "terse has no sentence",
    ]


def test_plain_help_has_the_arguments_in_the_order_of_the_signature():
    assert list(section(rl.EWMA.design, "Parameters")) == argument_names(rl.EWMA.design)
    shown = pydoc.plain(pydoc.render_doc(rl.EWMA.design))
    assert shown.index("weight of the newest point") < shown.index("pooled-c4") < shown.index(">>>")


def test_a_name_has_the_meaning_of_its_own_call():
    def meaning(call, name):
        return section(call, "Parameters")[name]

    assert meaning(rl.EWMA.run_length, "reference").startswith("The number of Phase I samples")
    assert meaning(rl.EWMA.monitor, "reference").startswith("The Phase I data")
    assert meaning(rl.MDSE.design, "reference").startswith("The Phase I data")
    assert "for_shift" in meaning(rl.EWMA.design, "start")
    assert "for_shift" not in meaning(rl.EWMA.run_length, "start")
    assert "LOWER:UPPER" in meaning(rl.Shewhart, "limits")
    assert "LOWER:UPPER" not in meaning(rl.Shewhart.design, "limits")


def test_a_users_docstring_is_completed_and_loses_nothing():
    assert described(Extended)["k"] == described(rl.Crosier)["k"]
    assert described(Extended)["high"] == "The ends of a range. They have a second paragraph."
    assert Extended.__doc__.count("low, high : float") == 1
    assert Extended.__doc__.endswith("\n\nNotes\n-----\nThese stay last.")
    assert "limit" in described(Undocumented)["h"]


@pytest.mark.parametrize("wrap", [functools.lru_cache, functools.partial])
def test_a_users_design_need_not_be_a_plain_function(wrap):
    def with_allowance(cls, k):
        """The chart with this allowance."""
        return cls(k, 4)

    class Wrapped(rl.Crosier):
        design = classmethod(wrap(with_allowance))

    assert Wrapped.design(0.5).h == 4


@pytest.mark.long
def test_the_package_works_without_docstrings():
    code = (
        "import exactrl as rl; from exactrl.cli._main import main\n"
        "class Mine(rl.Crosier): pass\n"
        "print(rl.EWMA.design.__doc__, round(Mine(0.5, 3.73).arl()))\n"
        "raise SystemExit(main(['table', 'ewma', '--help']))"
    )
    done = subprocess.run([sys.executable, "-OO", "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("None 168\n")
    assert "--lam" in done.stdout
