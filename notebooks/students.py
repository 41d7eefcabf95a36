"""Write the students' copy of the course: a zip file of the notebooks without their solutions.

Each cell with the tag `solution` is left out, with its outputs, and an empty cell is added for each
exercise. The copy has the tables that the notebooks read, and none of the checks.
"""

import argparse
import json
import re
import zipfile
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
NAME = "exactrl-course"

Cell = dict[str, Any]


def is_solution(cell: Cell) -> bool:
    return "solution" in cell["metadata"].get("tags", ())


def unlinked(text: str) -> str:
    """Markdown with the name of each page of the manual in place of a link, which would be dead."""
    return re.sub(r"\[([^][]+)\]\(\.\./([^)#]+)[^)]*\)", r"\1 (`\2` in exactrl)", text)


def answer_cells(cells: list[Cell]) -> list[Cell]:
    """An empty code cell for each numbered exercise."""
    exercises = "\n".join("".join(cell["source"]) for cell in cells).partition("## Exercises")[2]
    empty = {"cell_type": "code", "execution_count": None, "metadata": {}, "outputs": []}
    return [
        empty | {"id": f"answer-{number}", "source": [f"# Exercise {number}"]}
        for number in re.findall(r"^(\d+)\. ", exercises, re.M)
    ]


def for_students(path: Path) -> dict[str, Any]:
    """A notebook without its solutions. It is refused if one of them has lost its tag."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    kept, in_solutions = [], False
    for number, cell in enumerate(notebook["cells"], 1):
        text = "".join(cell["source"])
        in_solutions = in_solutions or "## Solutions" in text
        if is_solution(cell):
            continue
        if in_solutions:
            raise SystemExit(f"cell {number} of {path.name} needs the tag 'solution'")
        kept.append(cell | {"source": unlinked(text)} if cell["cell_type"] == "markdown" else cell)
    return notebook | {"cells": kept + answer_cells(kept)}


def write(target: Path) -> None:
    """The zip file, whose folders are laid out as in the project."""
    notebooks = {path.name: for_students(path) for path in sorted(HERE.glob("*.ipynb"))}
    introduction = (HERE / "README.md").read_text(encoding="utf-8").partition("## For lecturers")[0]
    root = HERE.parent
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, notebook in notebooks.items():
            archive.writestr(f"{NAME}/notebooks/{name}", json.dumps(notebook, indent=1))
        archive.writestr(f"{NAME}/notebooks/README.md", unlinked(introduction))
        for path in (root / "LICENSE", HERE / "typeset.py", *root.glob("tables/published/*.csv")):
            archive.write(path, f"{NAME}/{path.relative_to(root).as_posix()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path("build", f"{NAME}.zip")
    parser.add_argument("target", nargs="?", type=Path, default=default, help=f"default: {default}")
    target = parser.parse_args().target
    if target.suffix != ".zip":
        parser.error(f"the name must end in .zip, unlike {target}")
    write(target)
    print(f"The students' copy is in {target}.")


if __name__ == "__main__":
    main()
