"""The command `verify`."""

import sys
from collections import Counter
from typing import Annotated

import typer

from exactrl.cli._options import option
from exactrl.cli._verbs import emit
from exactrl.numerics._checks import choice
from exactrl.reports._claim import AGREES
from exactrl.reports._formats import FORMATS, render
from exactrl.reports._verify import verdicts


def verify(
    file: Annotated[str, typer.Argument(help="The table, a design to a row; - is standard input.")],
    chart: Annotated[str | None, option("The chart, if the columns do not show it.")] = None,
    claimed: Annotated[str | None, option("The columns to check, such as L or arl,far.")] = None,
    each: Annotated[bool, typer.Option("--each", help="List the cells that agree too.")] = False,
    encoding: Annotated[str | None, option("The file's encoding, if it is not detected.")] = None,
    delimiter: Annotated[str | None, option("A character, tab or space.")] = None,
    decimal: Annotated[str | None, option("The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, option("The sheet of a workbook.")] = None,
    format: Annotated[str, option(f"{', '.join(FORMATS)}. Default: table.")] = "table",
    output: Annotated[str | None, option("Write the result to this file.")] = None,
) -> None:
    """Recompute a table, and list the cells that disagree."""
    style = choice("format", format, FORMATS)
    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    records = verdicts(file, chart, claimed or (), sys.stderr.isatty(), **reading)
    faults = [record for record in records if record["verdict"] != AGREES]
    emit(render(records if each else faults, style), output)
    counts = Counter(record["verdict"] for record in records)
    tally = "; ".join(f"{verdict}: {count}" for verdict, count in sorted(counts.items()))
    print(f"cells: {len(records)}; {tally}", file=sys.stderr)
    raise typer.Exit(1 if faults else 0)
