"""Compiled kernels are never stale, and need nowhere to be written."""

import os
import subprocess
import sys

import pytest

OUTER = """
import inner
from inner import step
from exactrl.numerics._compile import kernel

@kernel
def by_name(x):
    return step(x)

@kernel
def by_module(x):
    return inner.step(x)
"""
INNER = """
from constants import SIZE
from exactrl.numerics._compile import kernel

@kernel
def step(x):
    return x {} SIZE
"""
SHOW = """
from outer import by_module, by_name
print(by_name(10), by_module(10), len(by_name.stats.cache_hits) + len(by_module.stats.cache_hits))
"""


def run(code, folder, **more):
    names = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | more
    words = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(words, cwd=folder, env=names, text=True).strip()


def test_an_edit_in_another_file_is_noticed(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    for sign, size, expected in [
        ("+", 1, "11 11 0"),
        ("-", 1, "9 9 0"),
        ("-", 2, "8 8 0"),
        ("-", 2, "8 8 2"),
    ]:
        (tmp_path / "inner.py").write_text(INNER.format(sign))
        (tmp_path / "constants.py").write_text(f"SIZE = {size}")
        assert run(SHOW, tmp_path) == expected


@pytest.mark.parametrize("when", ["before", "after"])
def test_simulation_needs_no_writable_place(tmp_path, when):
    """Permissions do not bind root, so the refusals come from an audit hook."""
    lock = """
def refuse(event, args):
    if event == "os.mkdir" or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)):
        refused.append(args[0])
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""
    code = f"""
import os, sys, joblib, numba
refused = []
{lock * (when == "before")}
import exactrl as rl, exactrl.charts.classical._runners
{lock * (when == "after")}
runs = rl.simulate(rl.EWMA(1, 1), reps=2000, rng=1)
print(abs(runs.mean() - 3.1515) < 4 * runs.stderr, bool(refused))
"""
    assert run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == "True True"
    assert not list(tmp_path.rglob("*.nb?"))


MOVES = {
    "the class": "import numba.core.ccallback; del caching.FunctionCache",
    "its file": """
def without_file(self, function, init=caching.FunctionCache.__init__):
    init(self, function)
    del self._cache_file
caching.FunctionCache.__init__ = without_file
""",
    "the option": """
from numba.core.cpu import CPUTargetOptions
delattr(next(each for each in CPUTargetOptions.__mro__ if "_nrt" in vars(each)), "_nrt")
""",
}


@pytest.mark.parametrize("move", MOVES)
def test_kernels_are_right_if_numbas_private_parts_move(tmp_path, move):
    code = f"""
from numba.core import caching
{MOVES[move]}
from inner import step
print(step(10))
"""
    (tmp_path / "inner.py").write_text(INNER.format("+"))
    for size in 1, 2:  # numba's own cache would miss this edit
        (tmp_path / "constants.py").write_text(f"SIZE = {size}")
        assert run(code, tmp_path) == str(10 + size)
