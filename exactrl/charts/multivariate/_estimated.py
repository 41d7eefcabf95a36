"""The law of T² when the mean and the covariance are estimated from m observations.

T² is the squared distance of a mean of n observations of p normal variables. With known parameters
it is chi-squared on p degrees of freedom. With the mean and the sample covariance of Phase I,

    for a sample of Phase I itself,   T² = (1 - n / m) (m - 1) Beta(p / 2, (m - p - 1) / 2),
    for a new sample,                 T² = (1 + n / m) (m - 1) p / (m - p) F(p, m - p).

For n = 1 these are the laws of Tracy, Young and Mason (1992). They hold for any n because a mean
less the grand mean is a contrast. For a sample of Phase I it is one of the m - 1 contrasts that
make up the covariance, and for a new sample it is independent of them. The first law is bounded, so
in a short Phase I no sample at all can pass the chi-squared limit.
"""

import warnings
from dataclasses import dataclass

from scipy.special import betainc, betaincc, betainccinv, betaincinv, chdtrc, chdtri

from exactrl.numerics._errors import DataWarning

_NOTABLE_RATIO = 2
"""A rate of false alarms that is so many times the nominal one, or its share, brings a warning."""


@dataclass(frozen=True)
class EstimatedT2:
    """The in-control law of T² for a new sample, or for one that `is_own` to Phase I."""

    p: int
    m: int
    n: float
    is_own: bool
    knows_center: bool
    freedom: int | None
    """The degrees of freedom of the estimated covariance; None if the covariance is known."""

    @property
    def name(self) -> str:
        """What the law is called, and which samples have it."""
        law = "chi-squared" if self.freedom is None else "beta" if self.is_own else "F"
        whose = "Phase I's own samples" if self.is_own else "new samples"
        return f"{law}, for {whose}"

    @property
    def _factor(self) -> float:
        """The variance of a sample's mean about the centre, over that about the true mean."""
        if self.knows_center:
            return 1
        return 1 - self.n / self.m if self.is_own else 1 + self.n / self.m

    def _shapes(self, freedom: int) -> tuple[float, float]:
        """Those of the beta variable B. T² is a multiple of B, or if new, of B / (1 - B)."""
        return self.p / 2, (freedom - self.p + (0 if self.is_own else 1)) / 2

    @property
    def is_degenerate(self) -> bool:
        """Whether Phase I is no more than the one mean, which is then its own centre."""
        return self._factor <= 0

    def limit(self, rate: float) -> float:
        """The value that T² exceeds with this chance."""
        if self.freedom is None:
            return self._factor * float(chdtri(self.p, rate))
        a, b = self._shapes(self.freedom)
        quantile = betainccinv(a, b, rate)
        if not self.is_own:
            quantile /= betaincinv(b, a, rate)  # this is 1 - B, with all its digits
        return self._factor * self.freedom * float(quantile)

    def rate(self, limit: float) -> float:
        """The chance that T² exceeds a limit."""
        if self.is_degenerate:
            return 0.0
        if self.freedom is None:
            return float(chdtrc(self.p, limit / self._factor))
        a, b = self._shapes(self.freedom)
        x = limit / (self._factor * self.freedom)
        return float(betaincc(a, b, min(x, 1)) if self.is_own else betainc(b, a, 1 / (1 + x)))

    def check(self, limit: float) -> None:
        """Warn if a limit that is used as it stands has far from its nominal rate."""
        nominal, actual = float(chdtrc(self.p, limit)), self.rate(limit)
        if self.is_own and _NOTABLE_RATIO * actual < nominal:
            effect = (
                f"one of them is beyond the limit {nominal / actual:,.0f} times less often than "
                "with known parameters"
                if actual
                else "none of them can be beyond the limit, however wild it is"
            )
            remedy = "hotelling with a target (--arl0) in place of L has the beta limit for them"
            message = f"with only {self.m} observations judged by their own estimates, {effect}"
        elif not self.is_own and actual > _NOTABLE_RATIO * nominal > 0:
            remedy = "simulate with a reference gives it"
            message = (
                f"with only {self.m} reference observations, a point in control is beyond the "
                f"limit {actual / nominal:,.0f} times as often as with known parameters, so the "
                "ARL0 does not hold"
            )
        else:
            return
        warnings.warn(f"{message}: {remedy}", DataWarning, stacklevel=5)
