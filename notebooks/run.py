"""Run the notebooks and store their outputs. Any failed check or warning stops it."""

import argparse
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent


def run(path: Path, folder: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    where = {"metadata": {"path": HERE}}
    NotebookClient(notebook, record_timing=False, coalesce_streams=True, resources=where).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":  # it would also put local paths in the file
                raise SystemExit(f"{path.name} gave a warning:\n{output.text}")
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, folder / path.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="the notebooks; all if left out")
    parser.add_argument("--into", type=Path, default=HERE, help="the folder for the results")
    options = parser.parse_args()
    for path in options.paths or sorted(HERE.glob("*.ipynb")):
        run(path, options.into)


if __name__ == "__main__":
    main()
