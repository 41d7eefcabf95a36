"""The course runs, with all its checks, and what is stored has been run."""

import subprocess
import sys

import nbformat
import pytest
from support import ROOT


def pictures(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    return sum("image/png" in out.get("data", ()) for cell in cells for out in cell.outputs)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebook(path, tmp_path):
    subprocess.run([sys.executable, path.with_name("run.py"), path, "--into", tmp_path], check=True)
    assert pictures(tmp_path / path.name) == pictures(path) > 0
