"""What a fresh process loads and compiles. The times are in benchmarks/startup.py."""

import subprocess
import sys

import pytest

HEAVY = "{'sympy', 'numba', 'pandas', 'statsmodels', 'matplotlib', 'scipy.stats', 'rich'}"


@pytest.mark.parametrize(
    "call",
    [
        "rl.Precedence(125, 5, 19).run_length(1, dist='t(4)').mean()",
        "main(['--help'])",
        "main('arl precedence --m 125 --n 5 --a 19 --rule 2-of-2-dr'.split())",
        "[main(x.split()) for x in ('arl shewhart', 'arl ewma --lam .1', 'arl cusum --k .5')]",
    ],
)
def test_double_precision_loads_nothing_heavy(call):
    code = f"import sys, exactrl as rl; from exactrl.cli._main import main; {call}\n"
    code += f"print(sorted({HEAVY} & {{*sys.modules}}))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("[]\n")


def test_a_plain_arl_loads_no_solver_for_several_states():
    code = "import sys, exactrl as rl; rl.EWMA(0.1, 2.7).arl(); rl.CUSUM(0.5, 4).run_length().std()"
    code += "; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "exactrl.solvers.integral.nystrom" in loaded
    assert not {"exactrl.solvers.integral.tensor", "scipy.sparse"} & set(loaded)


def test_a_users_chart_loads_nothing_heavy():
    code = f"""
import sys, exactrl as rl
class Page(rl.RecursiveChart):
    h: float
    def start(self):
        return 0
    def update(self, s, x):
        s = max(0, s + x - 0.5)
        return s, s > self.h
class TwoInARow(rl.RecursiveChart):
    limit: float
    def start(self):
        return False
    def update(self, was_high, x):
        return x > self.limit, was_high and x > self.limit
Page(4).arl([0, 1]), Page(4, statistic="poisson(0.2)").arl(), TwoInARow(2).arl()
Page.design(arl0=100).run_length(1, start="conditional").mean()
print(sorted({HEAVY} & {{*sys.modules}}))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_second_simulation_compiles_nothing():
    code = """
import exactrl as rl
from numba.core import event
charts = [rl.Shewhart("we"), rl.EWMA(0.1, 1), rl.CUSUM(0.5, 2), rl.GCUSUM(0.1, 9.5)]
with event.install_recorder("numba:compile") as compiled:
    for chart in charts:
        rl.simulate(chart, reference=100, reps=10, rng=1)
    for chart in rl.GMCUSUM(0.1, 8), rl.MDSE(0.1, 2):
        rl.simulate(chart, "xue-qiu-4", reference=100, reps=10, rng=1)
    rl.simulate(rl.MDSE(0.1, 2, cov=[[1, 0], [0, 1]]), "zi-normal(2)", reps=10, rng=1)
    print(len(compiled.buffer))
    import numba
    numba.njit(lambda: 0)()
    print(len(compiled.buffer))
"""
    for _ in range(2):
        out = subprocess.check_output([sys.executable, "-c", code], text=True)
    ours, with_a_fresh_function = map(int, out.split())
    assert ours == 0 < with_a_fresh_function


def test_importing_does_not_touch_the_garbage_collector():
    code = """
import gc, sys
callers = set()
def watched(function):
    def call(*arguments):
        callers.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
        return function(*arguments)
    return call
for name in "enable", "disable", "freeze", "unfreeze", "set_threshold", "collect":
    setattr(gc, name, watched(getattr(gc, name)))
import exactrl
print("exactrl" in callers)
from exactrl.cli._main import main
main(["--version"])
print("exactrl" in callers)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert (lines[0], lines[-1]) == ("False", "True")
