"""A large table on two cores beside one, and a paper's table beside the same job in spc."""

import numpy as np
from _spc import spc
from _timing import best, report

import exactrl as rl

LAMS, KS = [0.03, 0.05, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75], [0.25, 0.5, 0.75, 1, 1.25, 1.5]
SHIFTS = [0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5]
ARL0 = 500


def in_r(values: list[float]) -> str:
    return f"c({', '.join(map(str, values))})"


IN_SPC = f"""
curve <- function(arl, constant, limit) {{
  sapply({in_r(SHIFTS)}, function(mu) arl(constant, limit, mu, sided = "two"))
}}
c(sapply({in_r(LAMS)}, function(l) curve(xewma.arl, l, xewma.crit(l, {ARL0}, sided = "two"))),
  sapply({in_r(KS)}, function(k) curve(xcusum.arl, k, xcusum.crit(k, {ARL0}, sided = "two"))))
"""


def papers_table() -> rl.Comparison:
    charts = [rl.EWMA.design(lam, arl0=ARL0) for lam in LAMS]
    return rl.compare([*charts, *(rl.CUSUM.design(k, arl0=ARL0) for k in KS)], SHIFTS)


def beside_spc() -> None:
    """Each side's best time. They take turns, because a machine's speed drifts."""
    rounds = [(best(papers_table, 0.5), spc(IN_SPC)) for _ in range(3)]
    (_, table), (_, values) = rounds[0]
    np.testing.assert_allclose(table.to_frame().to_numpy().T.ravel(), values, rtol=1e-5)
    ours, theirs = (min(each[side][0] for each in rounds) for side in (0, 1))
    report("15 designs with their ARLs at 11 shifts", ours, "spc", theirs, 3)


def on_two_cores() -> None:
    """One run of each. The time on two cores includes starting the processes."""
    options = {
        "lam": np.arange(1, 51) / 100,
        "arl0": [100, 200, 370, 500, 1000],
        "shift": np.arange(40) / 10,
        "quantiles": [0.05, 0.25, 0.75, 0.95],
    }
    rl.table("ewma", lam=0.1)  # so that neither time includes importing pandas
    one, alone = best(lambda: rl.table("ewma", workers=1, **options), 0)
    two, shared = best(lambda: rl.table("ewma", workers=2, **options), 0)
    assert shared.equals(alone)
    report(f"a table of {len(alone):,} rows on two cores", two, "one core", one, 1.7)


if __name__ == "__main__":
    beside_spc()
    on_two_cores()
