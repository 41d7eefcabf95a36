"""The command `monitor`: from a file to Phase I and Phase II, and through a chart."""

import warnings
from collections.abc import Sequence

from exactrl.charts._base import Chart, arguments, load
from exactrl.cli._files import FILE, how_to_read, read
from exactrl.cli._options import Given, Option
from exactrl.files._columns import apart
from exactrl.files._samples import Rows, Samples, in_turn
from exactrl.monitoring._matching import in_order
from exactrl.monitoring._run import Run
from exactrl.monitoring._stream import Stream
from exactrl.numerics._checks import integer
from exactrl.numerics._errors import DataWarning
from exactrl.plots._save import save_plot
from exactrl.reports._formats import Report
from exactrl.reports._records import run_record
from exactrl.reports._table import takes_numbers

READING = [
    Option("reference", str, "Phase I: the first N samples (rows, without --sample), or a file."),
    *FILE,
    Option("each", bool, "List every sample instead of a summary."),
    Option("resume", str, "Carry on from the chart, and any data, that --save wrote to this file."),
    Option("save", str, "Keep the chart and the data so far in this JSON file."),
]


def monitor(family: type[Chart], given: Given) -> tuple[Report, Run]:
    reading = how_to_read(given)
    path, source = given.pop("file"), given.pop("reference", None)
    each, plot = given.pop("each", False), given.pop("plot", None)
    running = {name: given.pop(name) for name in arguments(family.monitor) if name in given}
    saved = _saved(family, given, source, running) if "resume" in given else None
    n = getattr(getattr(saved, "chart", saved), "n", None) or given.get("n", 1)
    like = saved._samples.columns if isinstance(saved, Run) else None
    sigma = arguments(family.monitor).get("sigma")  # if it takes a list, each column has its own
    variables = "p" in arguments(family) or bool(sigma and takes_numbers(sigma))
    earlier, rows = _phases(path, source, reading, like or (), variables)
    if "sample" not in reading and n > 1 and (rows.values.shape[1] == 1 or family._grouped):
        rows = in_turn(rows, n, path)
    missing = running.get("missing", "error")
    reference = None if earlier is None else earlier.complete(missing)
    data = rows.complete(missing)
    if isinstance(saved, Run):
        run = saved._resumed(data, fresh=reading.get("repeats") == "separate")
    else:
        run = (saved or _chart(family, given, data, reference, running)).monitor(
            data, reference, **running
        )
    if plot:
        save_plot(plot, run.plot)
    return _report(run, each), run


def _phases(
    path: str, source: str | None, reading: Given, like: Sequence[str], variables: bool
) -> tuple[Rows | None, Rows]:
    """Any Phase I, and Phase II. Columns are `variables`, or else the values of a sample."""
    counted = source is not None and source.lstrip("-").isdecimal()
    count = integer("reference", int(source or 0), 1) if counted else None
    earlier = None if count or source is None else read(source, reading)
    rows = read(path, reading, earlier.columns or () if earlier and variables else like)
    if not variables and "value" not in reading:
        _mind_strangers(rows)
    if earlier and not variables and len(rows.columns or ()) == 1:
        in_order(rows, earlier.columns)  # which warns if the name is another
    if count is None:
        return earlier, rows
    if count >= len(rows):
        raise ValueError(f"reference must leave some of the {len(rows)} samples, not be {count}")
    return rows.part(0, count), rows.part(count)


def _mind_strangers(rows: Rows) -> None:
    names = rows.columns or ()
    if (at := apart(rows.values.reshape(-1, len(names)))) is not None:
        warnings.warn(
            f"column {repr(names[at]) if names[at] else at + 1} was taken as part of each sample, "
            "though its values are unlike the others'; --value names the columns to chart",
            DataWarning,
            stacklevel=2,
        )


def _chart(
    family: type[Chart], given: Given, data: Samples, reference: Samples | None, running: Given
) -> Chart:
    for name, value in family._read_off(data, reference).items():
        if given.setdefault(name, value) != value:
            raise ValueError(f"the data have {name} = {value}, not {given[name]}")
    return family._from_options(given | family._for_phase1(reference, given | running))


def _saved(family: type[Chart], given: Given, reference: str | None, running: Given) -> Chart | Run:
    """What is to be resumed, if no other option contradicts it."""
    path = given.pop("resume")
    saved = load(path)
    if isinstance(saved, Stream):
        raise ValueError(f"{path} holds a stream, which carries on in Python: use exactrl.load")
    chart, settled = getattr(saved, "chart", saved), [*given]
    if type(chart) is not family:
        raise ValueError(f"{path} holds the chart {chart._name}, not {family._name}")
    if isinstance(saved, Run):
        settled += [*(running.keys() - {"missing"}), *(["reference"] if reference else [])]
    if settled:
        raise ValueError(f"{path} settles {settled[0]}, so it cannot be given with resume")
    return saved


def _report(run: Run, each: bool) -> Report:
    if not each:
        return run_record(run)
    columns = {name: getattr(c, "tolist", c.copy)() for name, c in run._columns().items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
