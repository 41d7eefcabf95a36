"""The MDSE's in-control simulation at p 10, on one core, beside numpy across replications."""

import numpy as np
from _timing import best, report

import exactrl as rl
from exactrl.processes._normals import normals

P, LAM, L, REPS = 10, 0.1, 10.25, 20_000
COV = 0.5 ** abs(np.arange(P) - np.arange(P)[:, None])


def with_numpy() -> np.ndarray:
    rng, root = np.random.default_rng(1), np.linalg.cholesky(COV)
    gamma = np.linalg.cholesky(np.linalg.inv(COV)).T
    along = gamma / np.linalg.norm(gamma, axis=0)
    w, alive, lengths, t = np.zeros((REPS, P)), np.arange(REPS), np.zeros(REPS), 0
    while len(alive):
        t += 1
        y = rng.standard_normal((len(alive), P)) @ root.T @ gamma.T
        w = (1 - LAM) * w + LAM * y / np.linalg.norm(y, axis=1, keepdims=True)
        out = (2 - LAM) * P / LAM * ((w @ along) ** 2).max(axis=1) > L
        lengths[alive[out]] = t
        w, alive = w[~out], alive[~out]
    return lengths


def ours() -> np.ndarray:
    chart, process = rl.MDSE(LAM, L, cov=COV), rl.MultivariateNormal(COV)
    return rl.simulate(chart, process, reps=REPS, rng=1, workers=1, progress=False).lengths


def main() -> None:
    rounds = [(best(ours, 0.5), best(with_numpy, 0.5)) for _ in range(4)]
    (mine, lengths), (theirs, others) = (
        min(side, key=lambda r: r[0]) for side in zip(*rounds, strict=True)
    )
    assert abs(lengths.mean() - others.mean()) < 4 * lengths.std() * (2 / REPS) ** 0.5
    mine, theirs = mine / lengths.sum(), theirs / others.sum()
    report("MDSE, one observation", mine, "numpy across replications", theirs, 3)
    rng = np.random.default_rng(1)
    floor = best(lambda: normals(rng, 5000 * P))[0] / 5000
    print(
        f"Drawing its {P} normal numbers: {floor * 1e9:.0f} ns, or {floor / mine:.0%} of that time"
    )


if __name__ == "__main__":
    main()
