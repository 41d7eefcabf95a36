"""Run the notebooks with their checks, and store their outputs. A failure or a warning stops it.

The checks of NAME.ipynb are in checks/NAME.py. A line `# %% after ID` there begins the checks that
run straight after the cell with that id. They see the notebook's variables, but work on a copy of
its names and without its random generator, so the outputs are those that a reader would get.
"""

import argparse
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode

HERE = Path(__file__).resolve().parent
_HEADING = re.compile(r"^# %% after (\S+)\n", re.M)


def checks_of(path: Path) -> dict[str, str]:
    """The checks that follow each cell, by its id. Blank lines keep their line numbers right."""
    text = (HERE / "checks" / f"{path.stem}.py").read_text(encoding="utf-8")
    headings = list(_HEADING.finditer(text))
    ends = [*(heading.start() for heading in headings[1:]), len(text)]
    checks = {
        heading[1]: "\n" * text.count("\n", 0, heading.end()) + text[heading.end() : end]
        for heading, end in zip(headings, ends, strict=True)
    }
    if len(checks) != text.count("# %%"):
        raise SystemExit(f"the checks of {path.name} have a repeated or misspelt heading")
    return checks


def with_checks(cells: list[NotebookNode], checks: dict[str, str], name: str) -> list[NotebookNode]:
    """The cells, with a further one after each that has checks."""
    lost = set(checks) - {cell.id for cell in cells}
    if lost:
        raise SystemExit(f"{name} has checks for cells that are gone: {', '.join(sorted(lost))}")
    merged = []
    for cell in cells:
        merged.append(cell)
        if cell.id in checks:
            code = f"compile({checks[cell.id]!r}, {name!r}, 'exec')"
            merged.append(nbformat.v4.new_code_cell(f"exec({code}, dict(globals(), rng=None))"))
    return merged


def run(path: Path, folder: Path, checks: dict[str, str]) -> None:
    """Run a notebook where it lies, and write it into a folder with its outputs, but no checks."""
    notebook = nbformat.read(path, as_version=4)
    own_cells = notebook.cells
    notebook.cells = with_checks(own_cells, checks, f"checks/{path.stem}.py")
    where = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, record_timing=False, coalesce_streams=True, resources=where).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":  # it would also put local paths in the file
                raise SystemExit(f"{path.name} gave a warning:\n{output.text}")
    notebook.cells = own_cells
    for count, cell in enumerate((cell for cell in own_cells if cell.cell_type == "code"), 1):
        for counted in (cell, *cell.outputs):
            if "execution_count" in counted:
                counted.execution_count = count
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, folder / path.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="the notebooks; all if left out")
    parser.add_argument("--into", type=Path, default=HERE, help="the folder for the results")
    options = parser.parse_args()
    for path in options.paths or sorted(HERE.glob("*.ipynb")):
        run(path, options.into, checks_of(path))


if __name__ == "__main__":
    main()
