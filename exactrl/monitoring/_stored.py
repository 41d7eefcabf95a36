"""Charts, runs and streams as saved files.

A monitoring state is stored as the data that led to it, and loading replays them. So the format
does not depend on how any chart keeps its state.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from exactrl.files._json import read_content, write_content
from exactrl.files._samples import Samples, identity
from exactrl.monitoring._monitored import Monitored
from exactrl.monitoring._variables import match_columns
from exactrl.montecarlo._calibration import Calibration
from exactrl.numerics._checks import real
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Place
from exactrl.processes._arma import ARMA
from exactrl.rules._rules import Rule

_EVIDENCE = ("limit", "arl0", "stderr", "reps", "reached")
"""What is kept of a calibration."""
_ONLY_NAMES = "a dist or process is saved only if it is a name, such as 'gamma(2)', or an ARMA"


Maker: TypeAlias = Callable[[str, dict[str, Any], Any], Monitored]
"""Takes a chart's name, its parameters and any definition of its class to the chart."""


class ChartNotAvailable(Exception):
    """The class of a saved chart is not defined. The message says what the file holds."""


def save(path: Place, chart: Monitored, version: int = 1, **state: dict[str, Any]) -> None:
    """Write a chart, and what `run_state` gives as `run`, or a `stream`'s data, or a `plan`."""
    content = _of_chart(chart)
    if chart._law and _can_be_saved(chart._law):
        content["law"] = {name: _encoded(value) for name, value in chart._law.items()}
    elif chart._law:
        message = f"the loaded chart will take its data to be normal, since {_ONLY_NAMES}"
        warnings.warn(message, ExactrlWarning, stacklevel=3)
    if chart._calibration:
        found = chart._calibration
        content["calibration"] = {name: _encoded(getattr(found, name)) for name in _EVIDENCE}
    write_content(path, content | state, version)


def _can_be_saved(options: Mapping[str, object]) -> bool:
    return all(isinstance(options.get(name), str | ARMA | None) for name in ("dist", "process"))


def run_state(
    data: Samples, reference: Samples | int | str | None, options: Mapping[str, object]
) -> dict[str, Any]:
    if not _can_be_saved(options):
        raise TypeError(f"this run cannot be saved, since {_ONLY_NAMES}")
    return {
        "options": {name: _encoded(value) for name, value in options.items()},
        "reference": _of_samples(reference) if isinstance(reference, Samples) else reference,
        "data": _of_samples(data),
    }


def restore(path: Place, make: Maker, plan: Callable[..., Any]) -> Any:
    """What was saved. `plan` makes a `MonitoringPlan`."""
    content = read_content(path)
    try:
        with silenced(ExactrlWarning):  # given when the data first came
            return _replayed(_chart(content, make), content, plan)
    except ChartNotAvailable as error:
        raise ValueError(f"{path} holds {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _of_chart(chart: Monitored) -> dict[str, Any]:
    if "_name" not in vars(type(chart)):  # its name leads back to another class, or to none
        raise TypeError(f"{type(chart).__name__} is not one of the charts that can be loaded")
    content = {"chart": chart._name, "parameters": _fields(chart, chart._quiet)}
    definition = chart._definition()
    return content | {"definition": definition} if definition else content


def _chart(content: dict[str, Any], make: Maker) -> Monitored:
    parameters = {name: _decoded(value, make) for name, value in content["parameters"].items()}
    return make(content["chart"], parameters, content.get("definition"))


def _replayed(chart: Any, content: dict[str, Any], plan: Callable[..., Any]) -> Any:
    """The chart, or the run or stream that it gives on the data that were saved."""
    if "law" in content:
        chart = chart._under(_arguments(content["law"]))
    if "calibration" in content:
        chart._set(calibration=Calibration(**_arguments(content["calibration"]), _curve=None))
    if content.get("plan"):
        state = content["plan"]
        reference = state["reference"]
        reference = _samples(reference) if isinstance(reference, dict) else reference
        steps = tuple(state["excluded"]), state["reset"], tuple(state["ends"])
        made = plan(chart, reference, _arguments(state["options"]), *steps)
        return made.run(_samples(state["data"]))
    if content.get("run"):
        return _replayed_run(chart, content["run"])
    return _replayed_stream(chart, content["stream"]) if content.get("stream") else chart


def _replayed_run(chart: Monitored, state: dict[str, Any]) -> Any:
    reference = state["reference"] and _samples(state["reference"])
    data = _samples(state["data"])
    try:
        match_columns(data, reference.columns if reference and chart._multivariate else None)
    except ValueError:  # format 1 allows other names than Phase I's, matched by position
        reference = dataclasses.replace(reference, columns=data.columns)
    return chart.monitor(data, reference, **_arguments(state["options"]))


def _replayed_samples(stream: Any, state: dict[str, Any]) -> Any:
    """The stream of an update rule, whose samples may differ in size, after those in `state`."""
    resets = set(state["resets"])
    for sample in state["samples"]:
        stream.update(sample)
        if stream.count in resets:
            stream.reset()
    return stream


def _replayed_stream(chart: Any, state: dict[str, Any]) -> Any:
    if "samples" in state:
        return _replayed_samples(chart.stream(**state["options"]), state)
    stream = chart.stream(np.array(state["reference"]) if state["reference"] else None)
    rows = np.reshape(state["data"], (-1, stream._p))
    cuts = [count * stream._runner.n for count in state.get("resets", ())]
    for at, part in enumerate(np.split(rows, cuts)):
        if at:
            stream.reset()
        if len(part):
            stream._feed(part)
    return stream


def _fields(thing: Any, quiet: Collection[str] = ()) -> dict[str, Any]:
    """Those of a dataclass, less the `quiet` ones that have their defaults."""
    return {
        field.name: _encoded(getattr(thing, field.name))
        for field in dataclasses.fields(thing)
        if field.init and (field.name not in quiet or getattr(thing, field.name) != field.default)
    }


def _arguments(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _decoded(value) for name, value in fields.items()}


def _encoded(value: Any) -> Any:
    """A value as JSON. What JSON lacks becomes an object whose one key says what it is."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float) and math.isinf(value):
        return {"float": str(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list | tuple):
        return list(map(_encoded, value))
    if isinstance(value, Mapping):
        return {"named": [[name, _encoded(each)] for name, each in value.items()]}
    if isinstance(value, ARMA):
        return {"arma": _fields(value)}
    if isinstance(value, Monitored):
        return {"chart": _of_chart(value)}
    if isinstance(value, Rule):
        return str(value)
    return {"fraction": list(real("a value to be saved", value).as_integer_ratio())}


def _decoded(value: Any, make: Maker | None = None) -> Any:
    if isinstance(value, list):
        return tuple(_decoded(each, make) for each in value)
    if not isinstance(value, dict):
        return value
    ((kind, inside),) = value.items()
    if kind == "chart" and make:
        return _chart(inside, make)
    if kind == "arma":
        return ARMA(**_arguments(inside))
    makers: dict[str, Any] = {"float": float, "named": dict, "fraction": lambda x: Fraction(*x)}
    return makers[kind](_decoded(inside))


def _of_samples(samples: Samples) -> dict[str, Any]:
    """What is empty among the later additions to the format is left out."""
    labels = samples.labels and [x if type(x) in (int, str) else str(x) for x in samples.labels]
    identifiers = samples.identifiers and list(map(identity, samples.identifiers))
    additions = {
        "stages": samples.stages,
        "identifiers": None if identifiers == labels else identifiers,
        "row_numbers": samples.row_numbers,
        "series_name": samples.series_name,
        "gaps": sorted(samples.gaps.items()),
        "read_with": dict(samples.read_with),
    }
    return {
        "values": samples.values.tolist(),
        "index": samples.index.tolist(),
        "labels": labels,
        "count": samples.count,
        "columns": samples.columns,
    } | {name: value for name, value in additions.items() if value}


def _samples(stored: dict[str, Any]) -> Samples:
    """The reverse of `_of_samples`. Labels are the identifiers, unless the file has others."""
    values, index = np.array(stored["values"], float), np.array(stored["index"], np.int64)
    if values.ndim != 2 or index.shape != values.shape[:1] or not np.isfinite(values).all():
        raise ValueError("its samples are incomplete")
    labels = stored["labels"]
    are_names = labels and any(type(label) is not int for label in labels)  # and not row numbers
    return Samples(
        values,
        index,
        labels,
        stored["count"],
        stored["columns"],
        stored.get("stages"),
        bool(stored.get("row_numbers")),
        identifiers=stored.get("identifiers") or (labels if are_names else None),
        gaps=dict(stored.get("gaps", ())),
        read_with=stored.get("read_with", {}),
        series_name=str(stored.get("series_name", "")),
    )
