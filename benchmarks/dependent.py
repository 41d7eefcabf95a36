"""Run lengths on dependent data, beside spc and beside our own simulation.

Each timed call makes its chart afresh. Simulation has three digits when its standard error is a
thousandth of the ARL. That takes up to a million runs, so a sample of them is timed on one core,
and its time is multiplied up.
"""

import resource
import sys
import time
from collections.abc import Callable
from functools import partial

from _spc import in_turn
from _timing import best, report

import exactrl as rl

THREE_DIGITS = 1e-3
SAMPLE = 50_000  # runs, which is enough for the start of a simulation not to count
APLEYS_FIT = rl.ARMA([0.909], [0.652], 1.007, 75)
APLEYS_PROCESS = rl.ARMA([0.87], [0.48])
A_FEW_SECONDS = 3


def unit_ar1(phi: float) -> rl.ARMA:
    return rl.ARMA([phi], sigma2=1 - phi**2)


# The chart, the process, the shift, and the most seconds that the ARL is meant to take.
TASKS = {
    "EWMA on AR(1) data, phi 0.3": (partial(rl.EWMA, 0.1, 2.7), unit_ar1(0.3), 0, 1),
    "Shewhart chart on AR(2) data": (rl.Shewhart, rl.ARMA([0.5, 0.3], sigma2=0.45), 0, 1),
    "residual EWMA, AR(1) model": (
        partial(rl.ResidualEWMA, rl.ARMA([0.85]), 0.1, 2.814, kind="standard"),
        rl.ARMA([0.9]),
        0,
        1,
    ),
    **{
        f"Apley's Table 2, widened limits, shift {shift}": (
            partial(rl.ResidualEWMA, APLEYS_FIT, 0.05, 2.616),
            APLEYS_PROCESS,
            shift,
            A_FEW_SECONDS,
        )
        for shift in (0, 1)
    },
}


def arl(make: Callable[[], rl.Chart], process: rl.ARMA, shift: float) -> float:
    return make().arl(shift, process=process)


def simulation_time(chart: rl.Chart, process: rl.ARMA, shift: float, computed: float) -> float:
    """The seconds that simulation needs for three digits. It must agree with the computed ARL."""
    rl.simulate(chart, process, shift, reps=100, rng=0, workers=1)  # to compile its kernels
    start = time.perf_counter()
    runs = rl.simulate(chart, process, shift, reps=SAMPLE, rng=1, workers=1)
    seconds = time.perf_counter() - start
    assert abs(runs.mean() - computed) < 4 * runs.stderr
    return seconds * (runs.stderr / computed / THREE_DIGITS) ** 2


def main() -> None:
    process = unit_ar1(0.5)
    for shift in 0, 1:
        task, ours = f"AR(1) Shewhart ARL, shift {shift}", partial(arl, rl.Shewhart, process, shift)
        mine, value, theirs, other = in_turn(ours, f"xshewhart.ar1.arl(0.5, 3, {shift})")
        assert abs(value / other - 1) < 1e-10
        report(task, mine, "spc at its defaults", theirs, 1)
        simulated = simulation_time(rl.Shewhart(), process, shift, value)
        report(task, mine, "simulation to three digits", simulated)

    for task, (make, process, shift, most) in TASKS.items():
        mine, value = best(partial(arl, make, process, shift), 2)
        task += f" (under {most} s: {'met' if mine < most else 'MISSED'})"
        simulated = simulation_time(make(), process, shift, value)
        report(task, mine, "simulation to three digits", simulated)

    unit = 1 if sys.platform == "darwin" else 1024  # bytes, in which the peak is reported
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"peak memory: {peak:.2f} GB (under 2 GB: {'met' if peak < 2 else 'MISSED'})")


if __name__ == "__main__":
    main()
