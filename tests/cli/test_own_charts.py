"""Charts that are an update rule, ours and users', in the command, in tables and in saved files."""

import csv
import io
import json
import math
import runpy
import shlex
import sys
import warnings

import pandas as pd
import pytest
from support import agrees

import exactrl as rl
from exactrl.charts.recursive._as_options import spelling
from exactrl.cli._main import main
from exactrl.cli._verbs import VERBS

SOURCE = '''
from __future__ import annotations

import exactrl as rl

print("loading")


class Upper(rl.RecursiveChart):
    """An upper CUSUM."""

    k: float
    h: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + x - self.k)
        return s, s > self.h


class Awkward(rl.RecursiveChart):
    """An upper CUSUM with a Shewhart limit, whose names all mean something else to the command."""

    shift: float
    h: float
    H: float = float("inf")
    p: tuple[float, float] = (0, 1)
    target: float = 0
    format: str = "1"
    l: bool = True
    L: float | None = None

    def start(self):
        return 0

    def update(self, s, x):
        x = (x - self.target - self.p[0]) / self.p[1]
        s = max(0, s + x - self.shift / 2)
        return s, s > self.h or (self.l and self.format == "1" and x > self.H)
'''
DATA = [0.4, 2.7, 1.9, 0.2, 2.5]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command beside mine.py and x.csv; return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "x.csv").write_text("x\n" + "".join(f"{x}\n" for x in DATA))

    def run(line):
        with warnings.catch_warnings():
            return main(shlex.split(line)), *capsys.readouterr()

    return run


def record(run, line):
    status, out, err = run(f"{line} --format json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("line", "column", "value"),
    [
        ("crosier --k 0.5 --h 3.73 --shift 1 --start conditional", "arl", "7.698893729"),
        ("adaptive-ewma --lam 0.1 --k 9 --h 0.75 --score bisquare", "arl", "100.1152579"),
        ("synthetic --L 2.6 --H 47 --side-sensitive", "arl", "495.2011657"),
        ("run-sum --scores 0,1,2,4 --total 4", "arl", "95.05283648"),
        (
            "adaptive-shewhart --L 3 --warning 0.67 --intervals 1.9,0.1 --shift 1",
            "ats",
            "31.728822",
        ),
        ("adaptive-shewhart --L 3 --warning 1 --sizes 2,9 --shift 0.5", "anos", "140.641561"),
        ("mine.py:Upper --k 0.5 --h 4", "arl", "335.3675776"),
    ],
)
def test_published_values(run, line, column, value):
    assert agrees(record(run, f"arl {line}")[column], value)


def test_design_solves_for_the_constant_that_is_left_out(run):
    h = rl.CUSUM.design(0.5, sided="upper", arl0=200).h
    assert record(run, "design mine.py:Upper --k 0.5 --arl0 200")["h"] == pytest.approx(h)
    assert record(run, f"design mine.py:Upper --h {h} --arl0 200")["k"] == pytest.approx(0.5)
    found = record(run, "design mine.py:Awkward --chart-shift 1 --h 4 --solve-for H --arl0 200")
    same = rl.CUSUM(0.5, 4, sided="upper", shewhart=found["H"])
    assert same.arl() == pytest.approx(200)


def test_a_constant_may_have_any_name(run):
    chart = "mine.py:Awkward --chart-shift 1 --h 4 --H 3 --p 0.25,1 --target 0.25 --shift 1"
    found = record(run, f"arl {chart} --chart-format 1 --L none")
    assert (found["chart_shift"], found["shift"], found["p"]) == (1, 1, [0.25, 1])
    assert found["arl"] == pytest.approx(rl.CUSUM(0.5, 4, sided="upper", shewhart=3).arl(0.5))
    found = record(run, f"arl {chart} --no-l")
    assert found["arl"] == pytest.approx(rl.CUSUM(0.5, 4, sided="upper").arl(0.5))
    found = record(run, f"simulate {chart} --no-l --process normal --reps 2000 --rng 1")
    assert abs(found["arl"] - rl.CUSUM(0.5, 4, sided="upper").arl(0.5)) < 4 * found["stderr"]


def test_no_constant_can_take_the_place_of_an_option():
    options = {x.name for verb in VERBS.values() for x in verb.options(rl.Crosier)}
    free = {name for name in options if spelling(name) == name}
    assert free - set(dir(rl.RecursiveChart)) == {"k", "h"}


@pytest.mark.filterwarnings("ignore:the long numbers are floats")
@pytest.mark.parametrize(
    ("line", "rows", "column"),
    [
        ("crosier --k 0.5,1 --arl0 100 --shift 0:1:1", 4, "h"),
        ("crosier --h 3 --arl0 100", 1, "k"),
        ("adaptive-ewma --lam 0.3 --k 3 --h 1 --score huber,bisquare", 2, "arl"),
        ("synthetic --L 2 --H 1:3 --side-sensitive --no-side-sensitive", 6, "sdrl"),
        ("synthetic --L 2.164 --arl0 370", 1, "arl"),
        ("run-sum --scores 0,1,2,4 --scores 0,2,3 --total 4,5", 4, "arl"),
        ("adaptive-shewhart --L 3 --warning 1 --intervals 1.4,0.1 --sizes 2,9", 1, "anos"),
        ("adaptive-shewhart --L 3 --warning 1 --intervals 2,1 --tau 3", 1, "adjusted_ats"),
        ("mine.py:Awkward --chart-shift 1,4/3 --h 2 --H 2,inf --target 0.1 --shift 1", 4, "arl"),
    ],
)
def test_verify_reads_a_table_back_and_finds_a_changed_cell(run, line, rows, column):
    status, out, err = run(f"table {line} --format csv")
    table = list(csv.DictReader(io.StringIO(out)))
    assert (status, len(table)) == (0, rows), err
    table.append(table[-1] | {column: repr(float(table[-1][column]) * (1 + 1e-7))})
    pd.DataFrame(table).to_csv("table.csv", index=False)
    given = f" --chart {line.split()[0]}" if ".py" in line else ""
    status, out, err = run(f"verify table.csv --format json{given}")
    assert "passed over" not in err
    assert [(x["row"], x["column"]) for x in json.loads(out)] == [(rows + 2, column)]


def test_tables_in_python(run):
    scores = [(0, 1, 2, 4), (0, 2, 3)]
    assert rl.table(rl.RunSum, scores=scores, total=4).scores.tolist() == scores
    assert agrees(rl.table("run-sum", scores=[0, 1, 2, 4], total=4).arl.item(), "95.052836")
    table = rl.table("mine.py:Upper", k=0.5, h=[4, 5])
    assert table.arl.tolist() == pytest.approx([335.3675776, 930.8870121])
    assert table.chart.tolist() == ["Upper"] * 2


def test_verify_checks_totals_and_any_designed_constant():
    chart = {"L": 3, "warning": 0.67, "intervals": "(1.9, 0.1)", "shift": 1}
    claims = pd.DataFrame([chart | {"ATS": "31.73", "ANOS": "43.89", "ats0": "300.0"}])
    assert rl.verify(claims, "adaptive-shewhart").verdict.tolist() == ["agrees"] * 2 + ["wrong"]
    claims = pd.DataFrame({"k": ["0.500", "0.510"], "h": 3.73, "arl0": 167.97359})
    assert rl.verify(claims, rl.Crosier, claimed=["k"]).verdict.tolist() == ["agrees", "wrong"]


def test_a_table_never_makes_a_file_run(run, tmp_path):
    (tmp_path / "other.py").write_text("open('ran', 'w').close()")
    (tmp_path / "table.csv").write_text("chart,k,h,arl\nother.py:Upper,0.5,4,335.4\n")
    status, _, err = run("verify table.csv")
    assert (status, "on the command line" in err) == (2, True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("x = (", "bad.py:A", "cannot load bad.py, line 1: SyntaxError"),
        ("\nimport absent_module", "bad.py:A", "bad.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit('one\\ntwo')", "bad.py:A", "SystemExit: one two"),
        ("A = 3", "bad.py:A", "has no chart called A: it defines no chart"),
        ("", "absent.py:A", "there is no such file"),
        (SOURCE.replace("print", "len"), "bad.py", "write bad.py:Class: it defines Upper, Awkward"),
        ("import exactrl\nclass A(exactrl.RecursiveChart): pass", "bad.py:A", "start and update"),
    ],
)
def test_a_file_that_does_not_load_gets_one_line(run, tmp_path, source, name, message):
    (tmp_path / "bad.py").write_text(source)
    status, out, err = run(f"arl {name} --k 1")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("arl crosier", "k and h are left out"),
        ("arl crosier --k 0.5 --h 4 --arl0 370", "h fixes the chart"),
        ("arl crosier --k x --h 4", "k must be"),
        ("arl run-sum --total 4", "scores must be given"),
        ("arl adaptive-shewhart --L 3 --warning 1 --sizes 1,2,3", "must have 2 values"),
        ("design crosier --k 0.5 --solve-for q", "solve_for must be one of k, h"),
        ("table synthetic --H 3 --between 300 400", "list the targets"),
    ],
)
def test_bad_options_get_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_mistake_in_the_update_gets_its_line(run, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE.replace("self.k)", "self.kk)"))
    status, out, err = run("simulate mine.py:Upper --k 0.5 --h 4")
    assert (status, out) == (2, "")
    assert err.splitlines()[-1].startswith("exactrl: error: mine.py, line 19: AttributeError")


def test_monitoring_resumes(run, tmp_path):
    line = "monitor mine.py:Upper x.csv --k 0.5 --h 6 --center 0 --sigma 1 --save run.json"
    assert record(run, line)["first_signal"] is None
    (tmp_path / "more.csv").write_text("x\n0.1\n2\n")
    assert record(run, "monitor mine.py:Upper more.csv --resume run.json")["first_signal"] == 7
    (tmp_path / "mine.py").write_text(SOURCE.replace("max(0, s + x - self.k)", "s + x - self.k"))
    status, _, err = run("monitor mine.py:Upper more.csv --resume run.json")
    assert (status, "is a different chart" in err) == (2, True)


def defined(name, module, update="max(0, s + x - self.k)", extra=""):
    """A class of this name, as if the module had defined it."""
    source = SOURCE.partition("class Awkward")[0].replace("Upper", name).replace("print", "len")
    namespace = {"__name__": module}
    sys.modules.setdefault(module, runpy)  # dataclasses looks its annotations up in a module
    try:
        exec(source.replace("max(0, s + x - self.k)", update) + extra, namespace)
    finally:
        del sys.modules[module]
    return namespace[name]


def test_a_missing_class_is_named_and_nothing_is_imported(tmp_path, monkeypatch):
    kind = defined("Gone", "home_of_gone")
    kind(0.5, 4).save(tmp_path / "chart.json")
    kind.__name__ = "Renamed"
    (tmp_path / "home_of_gone.py").write_text("raise AssertionError")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="class Gone from home_of_gone, which is not defined"):
        rl.load(tmp_path / "chart.json")


def test_two_classes_of_one_name_are_told_apart(tmp_path):
    kinds = defined("Twin", "first"), defined("Twin", "second", "max(0, s + 2 * x - self.k)")
    for kind in kinds:
        kind(0.5, 4).monitor(DATA, center=0, sigma=1).save(tmp_path / "run.json")
        assert type(rl.load(tmp_path / "run.json").chart) is kind
    with pytest.raises(ValueError, match=r"may be any of first\.Twin and second\.Twin"):
        rl.verify(rl.table(kinds[0], k=0.5, h=4).round(3))
    kinds[1].__name__ = "Renamed"
    with pytest.raises(ValueError, match="now defined, in first, is a different chart"):
        rl.load(tmp_path / "run.json")


def test_a_class_named_like_ours_is_not_taken_for_it(tmp_path):
    chart = defined("cusum", "lookalike")(0.5, 4)
    chart.save(tmp_path / "chart.json")
    assert rl.load(tmp_path / "chart.json") == chart
    assert set(rl.verify(rl.table(type(chart), k=0.5, h=4).round(3)).verdict) == {"agrees"}
    rl.CUSUM(0.5, 4).save(tmp_path / "chart.json")
    assert type(rl.load(tmp_path / "chart.json")) is rl.CUSUM


def test_a_class_that_was_defined_again(tmp_path):
    path, kept = tmp_path / "chart.json", [defined("Again", "notebook")]
    kept[0](0.5, math.inf).save(path)
    kept.append(defined("Again", "notebook", "max(0, s + x - self.k)  # with a comment"))
    with warnings.catch_warnings(action="error"):
        assert type(rl.load(path)) is kept[-1]
    kept.append(defined("Again", "notebook", "max(0, s + min(x, 1000) - self.k)"))
    with pytest.warns(rl.DesignWarning, match="Again has been edited"):
        assert type(rl.load(path)) is kept[-1]
    for changed in [{"update": "max(-1, s + x - self.k)"}, {"extra": "    size = lambda _, s: 2"}]:
        kept.append(defined("Again", "notebook", **changed))
        with pytest.raises(ValueError, match="is a different chart"):
            rl.load(path)


def test_constants_named_title_and_report_keep_their_options(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.csv").write_text("x\n0\n4\n")
    (tmp_path / "titled.py").write_text(
        "import exactrl as rl\n"
        "class Titled(rl.RecursiveChart):\n"
        "    title: float\n"
        "    report: float\n"
        "    def start(self):\n"
        "        return 0\n"
        "    def update(self, state, x):\n"
        "        return 0, abs(x) > self.title + self.report\n"
    )
    chart = ["titled.py:Titled", "--title", "1", "--report", "2", "--format", "json"]
    assert main(["arl", *chart]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["title"], record["report"], round(record["arl"], 1)) == (1, 2, 370.4)
    assert (
        main(["monitor", *chart, "x.csv", "--html-report", "r.html", "--plot-title", "Ours"]) == 0
    )
    assert "<h1>Ours</h1>" in (tmp_path / "r.html").read_text(encoding="utf-8")
