"""The course runs, with all its checks, and what is stored has been run."""

import re
import subprocess
import sys

import nbformat
import pytest
from support import ROOT

each_notebook = pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)


def pictures(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    return sum("image/png" in out.get("data", ()) for cell in cells for out in cell.outputs)


@each_notebook
def test_a_notebook_is_listed_and_each_solution_is_checked(path):
    assert f"]({path.name})" in path.with_name("README.md").read_text()
    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    exercises, solutions = text.split("## Exercises")[1].split("## Solutions")
    _, *parts = re.split(r"^\*\*(\d+)\.\*\*", solutions, flags=re.M)
    assert parts[::2] == re.findall(r"^(\d+)\. ", exercises, re.M) != []
    assert all(re.search(r"^ *assert ", part, re.M) for part in parts[1::2])


@each_notebook
def test_notebook(path, tmp_path):
    subprocess.run([sys.executable, path.with_name("run.py"), path, "--into", tmp_path], check=True)
    assert pictures(tmp_path / path.name) == pictures(path) > 0
