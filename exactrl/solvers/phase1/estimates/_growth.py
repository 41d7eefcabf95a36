"""Which moments survive the average over the estimates.

Given estimates u and w, a plotted mean is normal about mu = (shift - u) / w with the deviation
scale / w. As w grows, the logarithm of the ARL grows as rarity(mu) (w / scale)^2, where the rarity
is the least sum of (y - mu)^2 / 2 over points y that make a signal; the logarithm of the
estimates' density falls as (m mu^2 + c) w^2 / 2. Moment r is finite if the density wins for every
mu. On a tie, the powers of w that go with both make the moment diverge, unless a shift adds a term
in w itself. With sigma known, only mu far from 0 counts.

A measure of spread is the same with mu = 0 and its own tail. As w falls to 0, a signal that needs
k points within bounded zones has an ARL of the order of w^(-k d), against a density w^(a - 1).
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.solvers._scheme import Scheme
from exactrl.statistics._errors import TailRates
from exactrl.statistics._sigma_law import SigmaLaw

_FAR = 1e7
_TIE = 1e-13


def finite(
    order: int,
    scheme: Scheme,
    errors: TailRates,
    shift: float,
    m: float | None,
    sigma: SigmaLaw | None,
) -> bool:
    """`m` is None if the centre is known, and `sigma` if that is."""

    def excess(mu: np.ndarray, moved: float = 0) -> np.ndarray:
        rarity = scheme.large_deviation_rate(mu + moved, errors)
        return 2 * order * errors.rate * rarity - (m or 0) * mu**2

    if sigma is None:
        return bool(excess(np.array([-_FAR, _FAR]), shift).max() < 0)
    if order * scheme.fewest_bounded_points(errors.floor) * errors.dimension >= sigma.dimension:
        return False
    mu = np.sinh(np.arange(-1500, 1501) * (math.asinh(_FAR) / 1500)) if m else np.zeros(1)
    best = float(mu[at := int(excess(mu).argmax())])
    if m and best:
        for _ in range(5):
            mu = np.linspace(mu[max(at - 1, 0)], mu[min(at + 1, len(mu) - 1)], 201)
            best = float(mu[at := int(excess(mu).argmax())])
    margin = 1 - float(excess(np.array([best]))[0] / sigma.rate(DOUBLE))
    if abs(margin) > _TIE:
        return margin > 0
    if m:
        return shift * best < 0
    return bool(np.diff(scheme.large_deviation_rate(np.array([0, 1e-6 * shift]), errors))[0] < 0)
