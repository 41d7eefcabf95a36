"""A type checker accepts the README's examples, knows what comes back, and catches slips."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from support import ROOT

import exactrl as rl
from exactrl.charts._measure_types import AnyCases, ManyCases, OneCase

PREAMBLE = """\
import numpy as np
import exactrl as rl
class Mine(rl.RecursiveChart):
    k: float
    h: float = 4
    def start(self) -> float: return 0
    def update(self, s: float, x: float) -> tuple[float, bool]: return s + x, s > self.h
ewma = rl.EWMA(0.1, 2.7)
"""
ARRAY = "ndarray[tuple[Any, ...], dtype[float64]]"
TYPES = {
    "ewma.run_length().mean()": "float",
    "rl.Shewhart().run_length(reference=25).sf(3)": "float",
    "rl.Precedence(50, 5, 9).run_length().std()": "float",
    "rl.CUSUM(0.5, 4).conditional_arl(reference=25).median()": "float",
    "rl.CUSUM(0.5, 4).monitor([1, 2]).chart": "CUSUM",
    "ewma.arl()": "float",
    "rl.Shewhart().arl(1, scale=2, process='t(5)')": "float",
    "ewma.arl([0, 0.5])": ARRAY,
    "ewma.arl(np.linspace(0, 1, 5), tau=10)": ARRAY,
    "ewma.arl(scale=[1, 2])": ARRAY,
    # These are mpmath's and SymPy's numbers, and pyproject.toml has mypy skip those libraries.
    "ewma.arl(digits=30)": "Any",
    "rl.Shewhart().arl(exact=True)": "Any",
    "Mine(0.5, n=5).ats(1, adjusted=True)": "float",
    "Mine(k=0.5).anos([0, 1])": ARRAY,
    "Mine.design(k=0.5, arl0=370).h": "float",
    "round(rl.EWMA.design(0.1, arl0=370).L, 4)": "float | Any",
    "rl.Precedence.design(125, 5, arl0=370).a + 1": "int | Any",
}
SLIPS = [
    "ewma.arl(shfit=1)",
    "ewma.arl([0, 1], shfit=1)",
    "ewma.arl(digits=30, shfit=1)",
    "ewma.arl(start=0)",
    "ewma.arl(adjusted=True)",
    "ewma.ats(adjust=True)",
    "ewma.run_length(shfit=1)",
    "Mine()",
    "Mine(k='half')",
    "Mine(k=0.5, limit=4)",
]


@pytest.fixture(scope="module")
def remarks(tmp_path_factory):
    """What mypy says of the README's examples and of the calls above, by the line of code."""
    examples = doctest.DocTestParser().get_examples((ROOT / "README.md").read_text())
    sources = {
        "readme.py": "".join(example.source for example in examples),
        "calls.py": PREAMBLE + "\n".join([*(f"reveal_type({call})" for call in TYPES), *SLIPS]),
    }
    assert "rl.EWMA.design" in sources["readme.py"]
    folder = tmp_path_factory.mktemp("types")
    for name, source in sources.items():
        (folder / name).write_text(source)
    # Users need not annotate their own functions.
    (folder / "readme.py").write_text(sources["readme.py"] + "# mypy: allow-untyped-defs\n")
    words = [sys.executable, "-m", "mypy", *(folder / name for name in sources)]
    run = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert "(checked 2 source files)" in run.stdout, run.stdout + run.stderr
    found = {}
    for name, number, remark in re.findall(r"\b(readme\.py|calls\.py):(\d+): (.*)", run.stdout):
        found.setdefault(sources[name].splitlines()[int(number) - 1], []).append(remark)
    return found


def test_types_say_what_comes_back_and_only_the_slips_are_errors(remarks):
    errors = {line: said for line, said in remarks.items() if said[0].startswith("error")}
    assert list(errors) == SLIPS, errors
    revealed = {call: remarks[f"reveal_type({call})"][0].split('"')[1] for call in TYPES}
    assert {call: re.sub(r"(\w+\.)+(?=\w)", "", kind) for call, kind in revealed.items()} == TYPES


@pytest.mark.parametrize("cases", [OneCase, ManyCases, AnyCases])
def test_the_typed_conditions_of_arl_are_those_of_run_length(cases):
    public = [getattr(rl, name) for name in rl.__all__]
    charts = [each for each in public if inspect.isclass(each) and issubclass(each, rl.Chart)]
    taken = {
        name
        for chart in charts
        for name, parameter in inspect.signature(chart.run_length).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    assert cases.__optional_keys__ | {"digits", "exact"} == taken
