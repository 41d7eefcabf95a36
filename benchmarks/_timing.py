"""Timing a call beside its peer, in the same run."""

import time
from collections.abc import Callable
from typing import Any


def best(call: Callable[[], Any], seconds: float = 1.0) -> tuple[float, Any]:
    """The shortest time of the calls that fit in about `seconds`, and the result."""
    times, deadline = [], time.perf_counter() + seconds
    while not times or time.perf_counter() < deadline:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def report(task: str, ours: float, peer: str, theirs: float, target: float | None = None) -> None:
    """Print one comparison, and whether it meets its target."""
    ratio = theirs / ours
    verdict = (
        "" if target is None else f" (target {target:g}: {'met' if ratio >= target else 'MISSED'})"
    )
    print(f"{task}: {ours * 1e3:.4g} ms; {peer}: {theirs * 1e3:.4g} ms; ratio {ratio:.3g}{verdict}")
