"""What a saved file gives when it is loaded and carries on, and what of that has changed."""

import numpy as np
from frozen_names import evaluate, public

import exactrl as rl

EVIDENCE = ("limit", "arl0", "stderr", "reps", "reached")


def carried_on(thing, later):
    """What a chart, run or stream makes of the data that the call `later` gives.

    For a run, that may be a dict of the arguments of `resume`.
    """
    chart, data = getattr(thing, "chart", thing), evaluate(later)
    kind = next(kind for kind in (rl.Chart, rl.Run, rl.Stream) if isinstance(thing, kind))
    found = {"later": later, "is": kind.__name__}
    if type(chart) in public().values():  # the class of an everyday chart is private
        found["chart"] = type(chart).__name__
    if calibration := getattr(chart, "calibration", None):
        found["calibration"] = [getattr(calibration, name) for name in EVIDENCE]
    if kind is rl.Stream:
        steps = [(thing.update(x), thing.statistic, thing.limit) for x in data.to_numpy()]
        found |= zip(("signals", "statistic", "limit"), zip(*steps, strict=True), strict=True)
        found |= {"count": thing.count, "first_signal": thing.first_signal}
    else:
        if kind is rl.Run:
            run = thing.resume(**data) if isinstance(data, dict) else thing.resume(data)
        else:
            run = thing.monitor(*data)
        for name in ("statistic", "limits", "index", "signals", "residuals", "diagnosis"):
            found[name] = getattr(run, name)
        found["label"] = run.to_frame().get("label")
        found["spread"] = run.spread and (run.spread.statistic, run.spread.limits)
        found["stages"] = [(each.stage, each.limits) for each in run.stages] or None
        found |= {"excluded": run.excluded or None, "changes": run.changes or None}
    return {name: _plain(value) for name, value in found.items() if value is not None}


def lost(name, frozen):
    now = carried_on(rl.load(name), frozen["later"])
    return [
        f"{part} is {now.get(part)}, not {was}"
        for part, was in frozen.items()
        if not _same(now.get(part), was)
    ]


def _plain(value):
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float):
        return "nan" if np.isnan(value) else float(f"{value:.12g}")
    return value


def _same(now, was):
    """Each release is within 1e-10 of the truth; a statistic near 0 is a difference of terms."""
    if isinstance(was, list):
        return isinstance(now, list) and len(now) == len(was) and all(map(_same, now, was))
    if isinstance(was, float) and isinstance(now, int | float):
        return bool(np.isclose(now, was, rtol=3e-10, atol=1e-12))
    return now == was
