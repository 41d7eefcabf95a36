"""Twenty digits of ARLs that need many nodes: charts of spread, and averages over Phase I.

No peer gives so many digits, so each is checked against the same ARL in floats.
"""

import time

import exactrl as rl

VARIANCE = {"statistic": "variance"}
TASKS = {
    "variance EWMA, n 4": (rl.EWMA(0.1, limits=(0.6, 1.55), n=4, **VARIANCE), {}),
    "variance EWMA, n 2": (rl.EWMA(0.1, limits=(0.6, 1.55), n=2, **VARIANCE), {}),
    "variance EWMA, n 5": (rl.EWMA(0.1, limits=(0.6, 1.55), n=5, **VARIANCE), {}),
    "variance CUSUM, n 4": (rl.CUSUM(1.5, 3, n=4, sided="upper", **VARIANCE), {}),
    "EWMA, m 25": (rl.EWMA(0.1, 2.7, n=5), {"reference": 25}),
    "EWMA, m 100": (rl.EWMA(0.1, 2.7, n=5), {"reference": 100}),
    "EWMA, m 25, shift 0.5": (rl.EWMA(0.1, 2.7, n=5), {"reference": 25, "shift": 0.5}),
    "two-sided CUSUM, m 25": (rl.CUSUM(0.5, 4, n=5), {"reference": 25}),
}


def main() -> None:
    """Print the processor time of one call for each task."""
    for task, (chart, conditions) in TASKS.items():
        start = time.process_time()
        arl = chart.arl(digits=20, **conditions)
        seconds = time.process_time() - start
        assert abs(arl / chart.arl(**conditions) - 1) < 1e-10
        print(f"{task}, 20 digits: {seconds:.2g} s")


if __name__ == "__main__":
    main()
