"""The course runs with all its checks, and the students' copy runs without its solutions."""

import json
import re
import runpy
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from support import ROOT

COURSE = ROOT / "notebooks"
NOTEBOOKS = sorted(COURSE.glob("*.ipynb"))
runner = SimpleNamespace(**runpy.run_path(str(COURSE / "run.py")))
students = SimpleNamespace(**runpy.run_path(str(COURSE / "students.py")))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells_of(path):
    return nbformat.read(path, as_version=4).cells


def code_of(path):
    return [cell for cell in cells_of(path) if cell.cell_type == "code"]


def pictures(path):
    cells = code_of(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    return sum("image/png" in out.get("data", ()) for cell in cells for out in cell.outputs)


def exercises_of(path):
    text = "\n".join(cell.source for cell in cells_of(path))
    return re.findall(r"^(\d+)\. ", text.split("## Exercises")[1].split("## Solutions")[0], re.M)


def written(folder, *cells):
    path = folder / "made-up.ipynb"
    nbformat.write(new_notebook(cells=list(cells)), path)
    return path


@each_notebook
def test_notebook(path, tmp_path):
    subprocess.run([sys.executable, COURSE / "run.py", path, "--into", tmp_path], check=True)
    assert pictures(tmp_path / path.name) == pictures(path) > 0


@each_notebook
def test_a_notebook_is_listed_and_each_solution_is_checked(path):
    assert f"]({path.name})" in (COURSE / "README.md").read_text(encoding="utf-8")
    checks = runner.checks_of(path)
    text = "\n".join(f"{cell.source}\n{checks.get(cell.id, '')}" for cell in cells_of(path))
    _, *parts = re.split(r"^\*\*(\d+)\.\*\*", text.split("## Solutions")[1], flags=re.M)
    assert parts[::2] == exercises_of(path) != []
    assert all(re.search(r"^ *assert ", part, re.M) for part in parts[1::2])


@each_notebook
def test_the_reader_sees_no_assertion_and_no_noise(path):
    for cell in code_of(path):
        assert not re.search(r"\bassert\b", cell.source)
        for output in cell.outputs:
            shown = {**output.get("data", {}), "image/png": "", "text": output.get("text", "")}
            noise = r"Warning|Traceback| at 0x|<Axes|site-packages|/(tmp|home|root|Users)/"
            assert output.get("name") != "stderr"
            assert not re.search(noise, json.dumps(shown)), cell.id


class TestChecks:
    def test_each_file_of_checks_has_its_notebook(self):
        checked = {path.stem for path in (COURSE / "checks").glob("*.py")}
        assert checked == {path.stem for path in NOTEBOOKS}

    def test_a_check_sees_the_variables_of_its_moment_and_leaves_no_trace(self, tmp_path):
        path = written(tmp_path, new_code_cell("x = 1", id="a"), new_code_cell("x += 1; x", id="b"))
        runner.run(path, tmp_path, {"a": "assert x == 1\nx = 10", "b": "assert x == 2"})
        first, second = cells_of(path)
        assert (first.source, second.execution_count) == ("x = 1", 2)
        assert second.outputs[0].data["text/plain"] == "2"

    def test_a_false_check_stops_the_run(self, tmp_path):
        path = written(tmp_path, new_code_cell("x = 1", id="a"))
        with pytest.raises(CellExecutionError, match="AssertionError"):
            runner.run(path, tmp_path, {"a": "assert x == 2"})

    def test_a_check_whose_cell_is_gone_stops_the_run(self, tmp_path):
        path = written(tmp_path, new_code_cell("x = 1", id="a"))
        with pytest.raises(SystemExit, match="gone: b"):
            runner.run(path, tmp_path, {"b": "assert x == 1"})


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """The folder of notebooks in the students' copy, as its command makes it."""
    folder = tmp_path_factory.mktemp("students")
    subprocess.run([sys.executable, COURSE / "students.py"], cwd=folder, check=True)
    with zipfile.ZipFile(folder / "build" / "exactrl-course.zip") as archive:
        archive.extractall(folder)
    return folder / "exactrl-course" / "notebooks"


class TestStudentsCopy:
    @each_notebook
    def test_it_is_the_lecture_and_an_empty_cell_for_each_exercise(self, path, copy):
        """So its code, with the outputs, is just what runs before the first solution."""
        nbformat.validate(nbformat.read(copy / path.name, as_version=4))
        whole, cut = cells_of(path), cells_of(copy / path.name)
        end = [cell.source.startswith("## Solutions") for cell in whole].index(True)
        for ours, theirs in zip(whole[:end], cut[:end], strict=True):
            assert theirs == ours or ("](../" in ours.source and "](../" not in theirs.source)
        empty = [(f"# Exercise {number}", []) for number in exercises_of(path)]
        assert [(cell.source, cell.outputs) for cell in cut[end:]] == empty

    def test_it_has_no_checks_and_no_dead_link(self, copy):
        others = {path.name for path in copy.iterdir()} - {path.name for path in NOTEBOOKS}
        assert others == {"README.md", "typeset.py"}
        links = re.findall(r"\]\(([^)]+)\)", (copy / "README.md").read_text(encoding="utf-8"))
        assert sorted(links) == sorted(path.name for path in NOTEBOOKS)

    @pytest.mark.parametrize("name", ["1-run-lengths", "7-refereeing"])
    def test_it_runs_in_its_own_folder(self, name, copy, tmp_path):
        """Between them, these two need typeset.py and each table that any lecture reads."""
        runner.run(copy / f"{name}.ipynb", tmp_path, {})
        assert pictures(tmp_path / f"{name}.ipynb") > 0

    def test_the_site_offers_it(self, tmp_path):
        site = runpy.run_path(str(ROOT / "docs" / "conf.py"))
        app = SimpleNamespace(builder=SimpleNamespace(name="html"), outdir=tmp_path)
        page = [(COURSE / "README.md").read_text(encoding="utf-8")]
        site["link_students_copy"](app, "notebooks/README", page)
        site["add_students_copy"](app, None)
        (link,) = re.findall(r'href="(.*?)"', page[0])
        assert zipfile.is_zipfile(tmp_path / "notebooks" / link)

    def test_a_solution_that_lost_its_tag_is_refused(self, tmp_path):
        heading = new_markdown_cell("## Solutions", metadata={"tags": ["solution"]})
        with pytest.raises(SystemExit, match="cell 2 of made-up.ipynb needs the tag"):
            students.for_students(written(tmp_path, heading, new_code_cell("answer = 42")))
