"""EWMA and CUSUM ARLs and limits beside spc. Each timed call makes its chart afresh."""

from _spc import in_turn, spc
from _timing import report

import exactrl as rl

TASKS = {
    "EWMA ARL, lam 0.1": (
        lambda: rl.EWMA(0.1, 2.814).run_length().mean(),
        'xewma.arl(0.1, 2.814, 0, sided = "two")',
    ),
    "EWMA limit, lam 0.1": (
        lambda: rl.EWMA.design(0.1, arl0=500).L,
        'xewma.crit(0.1, 500, sided = "two")',
    ),
    "CUSUM ARL, k 0.5, h 4": (
        lambda: rl.CUSUM(0.5, 4, sided="upper").run_length().mean(),
        "xcusum.arl(0.5, 4, 0)",
    ),
    "CUSUM limit, k 0.5": (
        lambda: rl.CUSUM.design(0.5, sided="upper", arl0=335.367577627).h,
        "xcusum.crit(0.5, 335.367577627)",
    ),
}


def main() -> None:
    for task, (ours, code) in TASKS.items():
        mine, value, theirs, other = in_turn(ours, code)
        assert abs(value / other - 1) < (1e-10 if "ARL" in task else 1e-7)
        report(task, mine, "spc at its defaults", theirs, 1)

    for n, limits in (5, (0.6, 1.55)), (4, (0.55, 1.65)):

        def variance(n: int = n, limits: tuple[float, float] = limits, **digits: int) -> float:
            return rl.EWMA(0.1, statistic="variance", n=n, limits=limits).arl(**digits)

        code = f'sewma.arl(0.1, {limits[0]}, {limits[1]}, 1, {n - 1}, sided = "two")'
        mine, value, theirs, other = in_turn(variance, code)
        assert abs(value / variance(digits=11) - 1) < 1e-10
        peer = f"spc at its defaults, off by {abs(other / value - 1):.0e}"
        report(f"variance EWMA ARL, n {n}", mine, peer, theirs, 1)

    exact = float(rl.EWMA(0.001, 2).run_length(digits=15).mean())
    code = 'xewma.arl(0.001, 2, 0, sided = "two", r = %s)'
    values = spc(f"sapply(150:220, function(r) {code % 'r'})")[1]
    nodes = next(r for r, value in enumerate(values, 150) if abs(value / exact - 1) < 1e-10)
    mine, value, theirs, _ = in_turn(lambda: rl.EWMA(0.001, 2).run_length().mean(), code % nodes)
    assert abs(value / exact - 1) < 1e-10
    report("EWMA ARL, lam 0.001", mine, f"spc with {nodes} nodes", theirs, 5)


if __name__ == "__main__":
    main()
