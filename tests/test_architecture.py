"""The examples of docs/architecture.md work."""

import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import exactrl as rl
from exactrl.solvers.fast._hook import general_route


def test_the_walk_through_names_the_files_that_its_call_runs():
    page = (ROOT / "docs" / "architecture.md").read_text()
    section = page.split("## From a call to its linear system")[1].split("\n## ")[0]
    named = set(re.findall(r"`(\S+\.py)`", section))
    files = set()
    sys.setprofile(lambda frame, event, argument: files.add(frame.f_code.co_filename))
    try:
        rl.EWMA(0.1, 2.7).arl()
        with general_route():
            rl.EWMA(0.1, 2.7).arl()
    finally:
        sys.setprofile(None)
    run = {name.rpartition("/exactrl/")[2] for name in files}
    assert named - run == {"solvers/integral/nystrom/_panels.py"}  # which serves other laws
    assert {name for name in run if name.startswith("solvers/")} <= named


def test_a_new_module_is_all_that_a_statistic_or_a_scheme_needs(tmp_path):
    shutil.copytree(ROOT / "exactrl", tmp_path / "exactrl")
    page = (ROOT / "docs" / "architecture.md").read_text()
    (statistic,) = re.findall(r"```python\n(?!>>>)(.*?)```", page, re.S)
    scheme = """
from exactrl.charts.recursive import RecursiveChart

class Upper(RecursiveChart, name="upper"):
    h: float

    def start(self):
        return 0

    def update(self, state, x):
        return 0, x > self.h
"""
    (tmp_path / "exactrl" / "statistics" / "_tilt.py").write_text(statistic)
    (tmp_path / "exactrl" / "charts" / "_upper.py").write_text(scheme)
    (tmp_path / "x.txt").write_text("0.5\n3.5\n1\n")
    lines = [
        "arl upper --h 0",
        "design upper --arl0 50",
        "table upper --arl0 50,100 --shift 0,1 --plot curves.png",
        "simulate upper --h 1 --statistic tilt --n 2 --rng 1",
        "arl upper --h 1 --statistic tilt --n 2",
        "arl ewma --lam 0.1 --L 2.7 --statistic tilt --n 3",
        "monitor upper x.txt --h 3 --plot chart.png --save kept.json",
        "monitor upper x.txt --resume kept.json --overlap new",
    ]
    code = f"""
from exactrl.charts._upper import Upper
from exactrl.cli._main import main
assert not any(main(x.split()) for x in {lines})
print("arl", Upper(2, n=5).conditional_arl(reference=25, estimate="sigma").median())
"""
    out = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    computed, designed, simulated, tilted, smoothed, median = map(
        float, re.findall(r"^arl +(\S+)$", out, re.M)
    )
    assert (computed, designed) == (2, 50)
    assert abs(simulated - tilted) < 4 * tilted / 100
    assert smoothed == pytest.approx(rl.EWMA(0.1, 2.7).arl(), rel=1e-9)
    same = rl.Shewhart(n=5, limits=(None, 2)).conditional_arl(reference=25, estimate="sigma")
    assert median == pytest.approx(same.median(), rel=1e-10)
    assert re.findall(r"^signals +(.*)", out, re.M) == ["2", "2 5"]
