"""The compiled charts beside plain numpy loops; cores; calibration; long series; memory."""

import sys
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

from _timing import best, report

import exactrl as rl

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import plain

NEVER = 1e9  # a limit that keeps the charts learning, which is their costly state


def per_point(chart: Any, reference: Any, data: Any) -> float:
    return best(lambda: chart.monitor(data, reference), 2)[0] / (len(data) + len(reference))


def against_numpy(chart: Any, case: str, m: int, target: float, *arguments: Any) -> None:
    series = rl.as_process(case).sample(m + 100_000, rng=1)
    reference, data = series[:m], series[m:]
    theirs = best(lambda: plain.general(reference, data[:1500], chart.k, NEVER, *arguments))[0]
    short, long = (per_point(chart, reference, data[:size]) for size in (10_000, 100_000))
    name = type(chart).__name__
    report(f"{name}, one observation", short, "numpy loop", theirs / (m + 1500), target)
    report(f"{name}, one of 100,000", long, "one of 10,000", short, 1 / 1.5)


def peak_bytes(reps: int) -> int:
    tracemalloc.start()
    rl.simulate(rl.GCUSUM(0.1, 10), reference=100, reps=reps, rng=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    warnings.simplefilter("ignore", rl.FallbackWarning)
    against_numpy(rl.GCUSUM(0.1, NEVER), "li-qiu-3", 200, 200, 10, 10)
    against_numpy(rl.GMCUSUM(0.01, NEVER), "xue-qiu-3", 500, 40, 2, 20, True, "adaptive")

    chart = rl.GCUSUM(0.1, 12.6)
    options: dict[str, Any] = {"reference": 200, "reps": 20_000, "rng": 1, "progress": False}
    rounds = [
        [
            best(lambda n=n: rl.simulate(chart, "li-qiu-2", workers=n, **options), 0.1)[0]
            for n in (1, 2)
        ]
        for _ in range(3)
    ]
    one, two = map(min, zip(*rounds, strict=True))
    report("G-CUSUM ARL on two cores", two, "on one", one, 1.7)
    cost = best(lambda: rl.calibrate(chart, "li-qiu-2", 200, workers=2, **options), 5)[0]
    report("G-CUSUM calibration", cost, "one ARL", two, 1 / 3)
    growth = (peak_bytes(200_000) - peak_bytes(20_000)) / 180_000
    print(f"Peak memory for each further run: {growth:.1f} bytes")


if __name__ == "__main__":
    main()
