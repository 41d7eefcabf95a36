"""The update rule of Shiryaev (1963) and Roberts (1966).

    R = (1 + R) exp(2k (x - k))

The factor is the likelihood ratio of a shift of 2k. Some hundreds of points after a change, R is
too large for a float. So the rule carries log(1 + R), from which a monitored chart can come down
again at the right time.
"""

from dataclasses import dataclass

import numpy as np

_LARGEST = 1e300  # the greatest R that is shown
_LOG_LARGEST = float(np.log(_LARGEST))

RatioState = tuple[float, float]
"""R, and log(1 + R)."""


@dataclass(frozen=True)
class ShiryaevRobertsRule:
    """A sum of likelihood ratios of standardised points, which signals above h."""

    k: float
    h: float
    head_start: float = 0
    sided: str = "upper"

    def start(self) -> RatioState:
        return self.head_start, np.log1p(self.head_start)

    def update(self, state: RatioState, x: float) -> tuple[RatioState, tuple[str, ...]]:
        """The next state, and the chart's side if it signals."""
        if self.sided == "lower":
            x = -x
        log_r = state[1] + 2 * self.k * (x - self.k)
        if log_r < _LOG_LARGEST:
            r = np.exp(log_r)
            state = r, np.log1p(r)
        else:
            state = _LARGEST, log_r  # the 1 no longer counts
        return state, (self.sided,) if state[0] > self.h else ()
