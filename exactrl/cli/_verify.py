"""The command `verify`."""

import sys
from collections import Counter, defaultdict

from exactrl.cli._files import ABOUT_FILE, CELLS, FORMAT, OUTPUT, emit, protect, say
from exactrl.cli._options import Option, command
from exactrl.docstrings._parameters import described
from exactrl.numerics._checks import choice
from exactrl.reports._claim import AGREES
from exactrl.reports._formats import FORMATS, render
from exactrl.reports._parallel import TaskPool
from exactrl.reports._verify import verdicts, verify

_HELP = defaultdict(str, described(verify))


def _verify(
    file: str,
    chart: str | None = None,
    claimed: str = "",
    ignore: str = "",
    each: bool = False,
    reps: int | None = None,
    brackets: str = "sdrl",
    rng: int = 0,
    prove: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    format: str = "table",
    output: str | None = None,
    **reading: str,
) -> int:
    """Check the figures in a file, and print the verdicts. The status is 1 if any disagrees."""
    style = choice("format", format, FORMATS)
    protect({"file": file, "output": output})
    with TaskPool(workers, scheduler, sys.stderr.isatty()) as pool:
        records, account = verdicts(
            file, chart, claimed, ignore, pool, reps, brackets, rng, prove, **reading
        )
    say(f"exactrl: read {account}")
    faults = [record for record in records if record["verdict"] != AGREES]
    emit(render(records if each else faults, style), output, style)
    counts = Counter(record["verdict"] for record in records)
    tally = "; ".join(f"{verdict}: {count}" for verdict, count in sorted(counts.items()))
    if prove:
        tally += f"; proved: {sum(record['proved'] for record in records)}"
    say(f"cells: {len(records)}; {tally}")
    return 1 if faults else 0


VERIFY = command(
    f"Recompute a published table, and list the cells that disagree.\n\n{ABOUT_FILE}",
    [
        Option("chart", str, "The chart's name, or FILE.py:CLASS, if the columns do not show it."),
        Option("claimed", str, "The columns to check, such as L or arl,far."),
        Option("ignore", str, _HELP["ignore"]),
        Option("each", bool, "List the cells that agree too."),
        Option("prove", bool, "Try to prove each verdict, and say which are proved."),
        Option("reps", int, _HELP["reps"]),
        Option("brackets", str, _HELP["brackets"] + " Default: sdrl."),
        Option("rng", int, _HELP["rng"]),
        Option("workers", int, _HELP["workers"]),
        Option("scheduler", str, _HELP["scheduler"]),
        *CELLS,
        FORMAT,
        OUTPUT,
    ],
    _verify,
    "file",
)
