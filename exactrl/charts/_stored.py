"""Charts, runs and streams as saved files.

A monitoring state is stored as the data that led to it, and loading replays them. So the format
does not depend on how any chart keeps its state.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.charts._base import CHARTS, Chart
from exactrl.charts._run import Run
from exactrl.charts._stream import Stream
from exactrl.files._json import Place, read_content, write_content
from exactrl.files._samples import Samples
from exactrl.montecarlo._calibration import Calibration
from exactrl.numerics._checks import real
from exactrl.numerics._errors import ExactrlWarning
from exactrl.processes._arma import ARMA
from exactrl.rules._rules import Rule

_EVIDENCE = ("limit", "arl0", "stderr", "reps", "reached")


def save(thing: Chart | Run | Stream, path: Place) -> None:
    chart = thing if isinstance(thing, Chart) else thing.chart
    if type(chart) not in CHARTS.values():
        raise TypeError(f"{type(chart).__name__} is not one of the charts that can be loaded")
    content = {"chart": chart._name, "parameters": _fields(chart)}
    if found := getattr(chart, "calibration", None):
        content["calibration"] = {name: _encoded(getattr(found, name)) for name in _EVIDENCE}
    if isinstance(thing, Run):
        content["run"] = {
            "options": {name: _encoded(value) for name, value in thing._options.items()},
            "reference": thing._reference and _of_samples(thing._reference),
            "data": _of_samples(thing._samples),
        }
    elif isinstance(thing, Stream):
        content["stream"] = {"reference": thing._reference.tolist(), "data": thing._seen.tolist()}
    write_content(path, content)


def load(path: Place) -> Any:
    """The `Chart`, `Run` or `Stream` whose `save` wrote this file."""
    content = read_content(path)
    if content.get("chart") not in list(CHARTS):
        raise ValueError(f"{path} holds a {content.get('chart')!r} chart: upgrade exactrl")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExactrlWarning)  # given when the data first came
            return _restored(content)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _restored(content: dict[str, Any]) -> Any:
    chart: Any = CHARTS[content["chart"]](**_arguments(content["parameters"]))
    if "calibration" in content:
        chart._set(calibration=Calibration(**_arguments(content["calibration"]), _curve=None))
    if run := content.get("run"):
        reference = run["reference"] and _samples(run["reference"])
        return chart.monitor(_samples(run["data"]), reference, **_arguments(run["options"]))
    if state := content.get("stream"):
        stream = chart.stream(np.array(state["reference"]) if state["reference"] else None)
        if state["data"]:
            stream._feed(np.reshape(state["data"], (-1, stream._p)))
        return stream
    return chart


def _fields(thing: Any) -> dict[str, Any]:
    return {field.name: _encoded(getattr(thing, field.name)) for field in dataclasses.fields(thing)}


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
    if isinstance(value, Rule):
        return str(value)
    return {"fraction": list(real("a value to be saved", value).as_integer_ratio())}


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    ((kind, inside),) = value.items()
    if kind == "arma":
        return ARMA(**_arguments(inside))
    makers: dict[str, Any] = {"float": float, "named": dict, "fraction": lambda x: Fraction(*x)}
    return makers[kind](_decoded(inside))


def _of_samples(samples: Samples) -> dict[str, Any]:
    labels = samples.labels and [
        label if type(label) in (int, str) else str(label) for label in samples.labels
    ]
    return {
        "values": samples.values.tolist(),
        "index": samples.index.tolist(),
        "labels": labels,
        "count": samples.count,
        "columns": samples.columns,
    }


def _samples(stored: dict[str, Any]) -> Samples:
    values, index = np.array(stored["values"], float), np.array(stored["index"], np.int64)
    if values.ndim != 2 or index.shape != values.shape[:1] or not np.isfinite(values).all():
        raise ValueError("its samples are incomplete")
    return Samples(values, index, stored["labels"], stored["count"], stored["columns"])
