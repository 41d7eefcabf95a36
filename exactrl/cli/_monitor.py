"""The command `monitor`: from a file to Phase I and Phase II, and through a chart."""

from exactrl.charts._base import Chart, arguments, load
from exactrl.cli._files import FILE, how_to_read
from exactrl.cli._options import Given, Option
from exactrl.files._read import read_rows
from exactrl.files._samples import Samples, in_turn
from exactrl.monitoring._run import Run
from exactrl.monitoring._stream import Stream
from exactrl.numerics._checks import integer
from exactrl.plots._save import save_plot
from exactrl.reports._formats import Report
from exactrl.reports._records import run_record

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
    rows, earlier = read_rows(path, **reading), None
    if source is not None and source.lstrip("-").isdecimal():
        count = integer("reference", int(source), 1)
        if count >= (total := len(rows)):
            raise ValueError(f"reference must leave some of the {total} samples, not be {count}")
        earlier, rows = rows.part(0, count), rows.part(count)
    elif source is not None:
        earlier = read_rows(source, **reading)
    if "sample" not in reading and n > 1 and (rows.values.shape[1] == 1 or family._grouped):
        rows = in_turn(rows, n, path)
    missing = running.get("missing", "error")
    reference = None if earlier is None else earlier.complete(missing)
    data = rows.complete(missing)
    if isinstance(saved, Run):
        run = saved.resume(data)
    else:
        run = (saved or _chart(family, given, data, reference)).monitor(data, reference, **running)
    if plot:
        save_plot(plot, run.plot)
    return _report(run, each), run


def _chart(family: type[Chart], given: Given, data: Samples, reference: Samples | None) -> Chart:
    for name, value in family._read_off(data, reference).items():
        if given.setdefault(name, value) != value:
            raise ValueError(f"the data have {name} = {value}, not {given[name]}")
    return family._from_options(given | {"reference": reference})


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
