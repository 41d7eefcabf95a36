"""Large finite chains in floats, beside a plain solve by numpy or SciPy.

Our times include checking the matrices. The plain solves form 1 - N[i, i], so they are compared
only where the ARL is short enough for that to keep its digits.
"""

import numpy as np
from _timing import best, report
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import ndtr

import exactrl as rl
from exactrl.rules._automaton import automaton, situate


def brook_evans(size: int) -> np.ndarray:
    """N of an EWMA with weight 0.1 and L = 2.7, in control."""
    edges = np.linspace(-1, 1, size + 1) * 2.7 * np.sqrt(0.1 / 1.9)
    middles = (edges[1:] + edges[:-1]) / 2
    return np.diff(ndtr((edges - 0.9 * middles[:, None]) / 0.1))


def compare_arl(task: str, N: np.ndarray | sparse.csr_array) -> None:
    """Time the ARL from the middle state."""
    size = N.shape[0]
    start, ones = np.eye(1, size, size // 2)[0], np.ones(size)
    mine, arl = best(lambda: rl.MarkovChain(N, start=start).run_length().mean())
    if sparse.issparse(N):
        peer = "spsolve"
        theirs, arls = best(lambda: spsolve((sparse.eye_array(size) - N).tocsc(), ones))
    else:
        peer = "numpy.linalg.solve"
        theirs, arls = best(lambda: np.linalg.solve(np.eye(size) - N, ones))
    np.testing.assert_allclose(arl, arls @ start, rtol=1e-9)
    report(task, mine, peer, theirs)


def compare_scan() -> None:
    """Time the chance of 5 events within some 30 days of ten years. The peer is given the chain."""

    def scan() -> rl.RunLength:
        automaton.cache_clear()
        situate.cache_clear()
        return rl.waiting_time(rl.Scan(5, 30, "E"), {"E": 0.01, "N": 0.99})

    chain = scan().chain()
    forward = chain.N.T.tocsr()

    def stepped() -> float:
        masses = chain.start
        for _ in range(3650):
            masses = forward @ masses
        return 1 - masses.sum()

    mine, chance = best(lambda: scan().cdf(3650))
    theirs, other = best(stepped)
    np.testing.assert_allclose(chance, other, rtol=1e-9)
    report("cdf(3650) of 5 in 30, with its automaton", mine, "3,650 sparse products", theirs)


def main() -> None:
    for size in 501, 2001:
        compare_arl(f"ARL of a dense chain of {size:,} states", brook_evans(size))
    walk = sparse.diags_array([0.3, 0.7], offsets=[-1, 1], shape=(200_000, 200_000))
    compare_arl("ARL of a walk on 200,000 states", walk.tocsr())
    line = sparse.diags_array([0.25, 0.25], offsets=[-1, 1], shape=(401, 401))
    compare_arl("ARL of a walk on a grid of 401 by 401", sparse.kronsum(line, line).tocsr())
    compare_scan()


if __name__ == "__main__":
    main()
