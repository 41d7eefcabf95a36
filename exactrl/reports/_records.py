"""What reports say about one chart: a flat record, under the names used in Python."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from exactrl.charts._base import Chart, arguments
from exactrl.monitoring._names import labels_of, names_of
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import plain, real
from exactrl.numerics._errors import if_possible
from exactrl.reports._formats import Record, Report, StackedRecords
from exactrl.runlength._sample import SimulatedRunLength
from exactrl.statistics._spread import SpreadStatistic


class Extras(NamedTuple):
    """The further columns that are asked for, as `table` describes them."""

    quantiles: Sequence[float] = ()
    percentiles: Sequence[float] = ()
    needed: Sequence[float] = ()


def chart_record(
    chart: Chart, conditions: Mapping[str, Any], extras: Extras | None = None
) -> Record:
    """The design, the arguments of `run_length`, and the figures that they give."""
    if not conditions and (not chart._is_computed or getattr(chart, "calibration", None)):
        return chart._parameters() | {"arl": chart._arl0()} | chart._figures()
    if conditions.get("start") == "worst":  # which is an ARL, with no one distribution behind it
        if extras and any(map(len, extras)):
            raise ValueError("start='worst' gives only the ARL, and no further columns")
        return chart._parameters() | dict(conditions) | {"arl": chart.arl(**conditions)}
    length = chart.run_length(**conditions)
    record = chart._parameters()
    record |= {name: value for name, value in conditions.items() if name != "digits"}
    averaged, extras = "reference" in conditions, extras or Extras()
    record["arl"] = if_possible("arl", length.mean) if averaged else length.mean()
    record["sdrl"] = if_possible("sdrl", length.std)
    record["median"] = _whole(if_possible("median", length.median))
    delayed = conditions.get("start", "zero") != "zero" or bool(conditions.get("tau"))
    for name, total in chart._totals(delayed).items():
        record[name] = if_possible(name, partial(total, length))
    record |= {f"q{q}": _whole(length.ppf(q)) for q in extras.quantiles}
    record |= {f"arl_p{p}": percentile(chart, conditions, p) for p in extras.percentiles}
    if len(extras.needed):
        record["reference_needed"] = _needed(chart, conditions, extras.needed)
    record |= chart._measures(length) if conditions.keys() & {"shift", "scale"} else {}
    record |= chart._figures(conditions.get("digits"))
    error = None if record["arl"] is None else float(length.error) or length.error
    return record | {"error": error, "method": length.method}


def telling_constants(chart: Chart) -> Record:
    """The chart's limit, and those of its other constants that are not at their defaults."""
    parameters = arguments(type(chart))
    return {
        name: value
        for name, value in chart._parameters().items()
        if value is not None
        and (name in chart._constants or value != getattr(parameters.get(name), "default", None))
    }


def percentile(chart: Any, conditions: Mapping[str, Any], percent: float) -> Any:
    """That of the conditional ARL, under these arguments of `run_length`."""
    level = real("a percentile", percent, above=0, below=100) / 100
    return conditional_arls(chart, conditions).ppf(plain(level))


def conditional_arls(chart: Any, conditions: Mapping[str, Any]) -> Any:
    """The distribution of the conditional ARL, under these arguments of `run_length`."""
    taken = _taken(chart, "conditional_arl", conditions)
    return chart.conditional_arl(**taken)


def _needed(chart: Any, conditions: Mapping[str, Any], target: Sequence[float]) -> int | None:
    if len(target) != 2:
        raise ValueError("needed must be an ARL0 and the share of users who are to get it")
    rest = conditions.keys() - {"shift", "scale", "reference", "digits"}
    how = _taken(chart, "reference_needed", {name: conditions[name] for name in rest})
    if chart._arl0_ceiling() <= real("the ARL0 in needed", target[0], above=1):
        return None
    return int(chart.reference_needed(*target, **how))


def _taken(chart: Chart, method: str, conditions: Mapping[str, Any]) -> Mapping[str, Any]:
    if not hasattr(chart, method):
        raise ValueError(f"{chart._name} has no {method}, on which that column rests")
    extra = conditions.keys() - arguments(getattr(chart, method)).keys()
    if extra:
        raise ValueError(f"{method}, on which that column rests, takes no {min(extra)}")
    return conditions


def simulation_record(length: SimulatedRunLength, quantiles: Sequence[float]) -> Record:
    """A simulated run length's figures, with their standard errors."""
    record: Record = {"arl": length.mean(), "stderr": length.stderr, "sdrl": length.std()}
    record |= {
        "sdrl_stderr": length.std_stderr,
        "median": _whole(if_possible("median", length.median)),
    }
    for q in quantiles:
        record[f"q{q}"] = _whole(if_possible(f"q{q}", partial(length.ppf, q)))
    return record | {name: getattr(length, name) for name in ("reps", "censored", "discarded")}


def run_record(run: Run) -> Report:
    """The design, limits, in-control figures and first signal of a chart, or of each stage."""
    return StackedRecords({"stage": x.stage, **_one_run(x)} for x in run.stages) or _one_run(run)


def _lines(run: Run, prefix: str = "") -> Record:
    lines = {"lcl": run.limits[0], "ucl": run.limits[1]}
    lines |= {name: level for name, level in run._lines.items() if not np.ndim(level)}
    return {
        prefix + name.replace(" ", "_"): blank_where_none(level) for name, level in lines.items()
    }


def blank_where_none(line: Any) -> Any:
    """A number, or an array as a list with None for NaN."""
    return (
        [None if x != x else x for x in np.asarray(line).tolist()]
        if np.ndim(line)
        else np.asarray(line).item()
    )


def _one_run(run: Run) -> Record:
    """The report of a run on data: the design, its lines, its ARL0 and the signals."""
    law = {name: value for name, value in run.chart._law.items() if isinstance(value, str)}
    record = run.chart._parameters() | law | _lines(run)
    if run.spread:
        record |= _lines(run.spread, "spread_")
    for name, value in _estimates(run).items():  # a chart may be drawn about another centre
        if not np.allclose(record.setdefault(name, value), value, rtol=1e-9, atol=0):
            record[f"data_{name}"] = value
    record |= {**run._alarm_figures, **run._notes}
    record |= {"samples": len(run.index), "first_signal": run.first_signal}
    first = [signal for signal in run.signals if signal.sample == run.first_signal]
    if first and run._samples.labels is not None:
        record["label"] = run._samples.labels[int(run.index.searchsorted(first[0].sample))]
    record["fired"] = ",".join(signal.rule for signal in first) or None
    record |= {"diagnosis": run.diagnosis} if run.diagnosis else {}
    change = next((x for x in run.changes if x.sample == run.first_signal), None)
    if change:
        record |= {"change_began": change.began, "new_level": change.level}
    record["points"] = sorted({point for signal in first for point in signal.points})
    record["signals"] = sorted({signal.sample for signal in run.signals})
    if run._samples.labels:
        record["signal_labels"] = _named(run, record["signals"])
    if run._phase1:
        numbers = sorted({signal.sample for signal in run.reference_signals})
        record["reference_signals"] = _named(run._phase1, numbers, run.stage is None)
    record |= {"excluded": len(run.excluded)} if run.excluded else {}
    return record | _labels_for_numbers(run, record)


def _labels_for_numbers(run: Run, record: Record) -> Record:
    """The labels of the other samples that the record numbers, where those are not their labels."""
    if not (run.signals and labels_of(run._samples)):
        return {}
    points = [at for at in record["points"] if at >= run.index[0]]  # a head start has no label
    numbers = [int(run.index[0]), *points, *record["signals"]]
    if names_of(run, numbers) == list(map(str, numbers)):
        return {}
    found: Record = {"point_labels": _named(run, points)}
    if "change_began" in record:
        (found["began_label"],) = _named(run, [record["change_began"]])
    first = f"number {numbers[0]} is the {run.chart._unit} labelled {names_of(run, numbers[:1])[0]}"
    return found | {"numbering": f"first_signal, points and signals are numbers: {first}"}


def _named(run: Run, samples: list[int], anew: bool = False) -> list[object]:
    """Their labels, or else their numbers, which may count `anew` from the run's first."""
    labels = run._samples.labels
    if labels:
        return [labels[at] for at in run.index.searchsorted(samples)]
    return [sample + (1 - int(run.index[0])) * anew for sample in samples]


def _estimates(run: Run) -> Record:
    """The centre and sigma with which the chart ran, if it had a Phase I."""
    return {} if run._reference is None and not run.spread else run._in_control


def for_spread(chart: object) -> bool:
    return isinstance(chart, Chart) and isinstance(chart._plotted_statistic, SpreadStatistic)


def _whole(value: float | None) -> float | None:
    return int(value) if value is not None and value < 2**53 else value
