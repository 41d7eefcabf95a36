"""What a Phase I is, and the run length averaged over its estimates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Self

import numpy as np

from exactrl.files._samples import Samples, as_reference
from exactrl.numerics._checks import choice, integer
from exactrl.processes._distributions import distribution
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1.estimates._law import AverageOverEstimates
from exactrl.statistics._estimators import ESTIMATES, Sizes, unequal_law
from exactrl.statistics._estimators import estimator as estimator_of
from exactrl.statistics._law import Gaussian, PointLaw, Timeline
from exactrl.statistics._mean import ChangedLaw
from exactrl.statistics._sample_sizes import BySampleSize
from exactrl.statistics._sigma_law import SigmaLaw
from exactrl.statistics._statistic import Statistic

MAX_REFERENCE = 1_000_000


@dataclass(frozen=True)
class Phase1:
    """A Phase I of m samples, with what is estimated from them and how."""

    m: int
    estimate: str = "both"
    estimator: str | None = None
    n: int | None = None
    """The size of the samples, if it may differ from the chart's."""
    stretches: tuple[int, ...] | None = None
    """The lengths of the parts between gaps, across which no moving range is taken."""
    sizes: Sizes = ()
    """Each size of sample with its count. They are given only if the sizes are unequal."""
    rough: float | None = None
    """The digits that will do for the conditional ARL, where all would take long."""

    @classmethod
    def of(cls, reference: object, estimate: str, estimator: str | None) -> Self | None:
        """From the public arguments of these names. Phase I's data stand for their size."""
        estimate = choice("estimate", estimate, ESTIMATES)
        if reference is None:
            if estimate != "both" or estimator is not None:
                raise ValueError("estimate and estimator need a reference: the size of Phase I")
            return None
        if estimate == "center" and estimator is not None:
            raise ValueError("estimator says how to find sigma, which estimate='center' knows")
        if not isinstance(reference, Samples) and not np.ndim(np.asarray(reference, dtype=object)):
            return cls(integer("reference", reference, 1, MAX_REFERENCE), estimate, estimator)
        samples = as_reference(reference, "error")
        m, n = samples.values.shape
        return cls(m, estimate, estimator, n, unbroken(samples))


def unbroken(samples: Samples) -> tuple[int, ...]:
    """The lengths of the stretches of samples that no gap breaks."""
    after_gaps = np.flatnonzero(np.diff(samples.index) > 1) + 1
    return tuple(len(part) for part in np.split(samples.index, after_gaps))


def left_to_estimate(options: Mapping[str, object]) -> str | None:
    """What `monitor` estimates from Phase I under these options: both, center, sigma or nothing."""
    left = [name for name in ("center", "sigma") if options.get(name) is None]
    return "both" if len(left) == 2 else next(iter(left), None)


@singledispatch
def averaged(
    statistic: Statistic, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
) -> UnconditionalLaw:
    """The run length averaged over Phase I, for a statistic of normal data.

    A statistic of other data registers its own average.
    """
    tails, n = statistic.errors(scale), phase1.n or statistic.n
    is_mean = tails.floor == -math.inf
    if is_mean:
        before, final = _as_gaussian(points.before), _as_gaussian(points.final)
        points = replace(points, before=before, final=final)
    elif phase1.estimate == "center":
        raise ValueError(f"a chart of the {statistic.label} estimates only sigma")

    m = None  # the samples of the chart's own size to which the grand mean is equivalent
    if is_mean and phase1.estimate != "sigma":
        observations = sum(size * count for size, count in phase1.sizes) or phase1.m * n
        m = observations / statistic.n
    sigma = None if phase1.estimate == "center" else _law_of_sigma(phase1, n)
    return AverageOverEstimates(scheme, points, tails, m, sigma, phase1.rough)


def _law_of_sigma(phase1: Phase1, n: int) -> SigmaLaw:
    if phase1.sizes:
        return unequal_law(phase1.estimator, phase1.sizes)
    return estimator_of(phase1.estimator, n).law(phase1.m, phase1.stretches)


def _as_gaussian(law: PointLaw) -> PointLaw:
    """The law of a normal mean, however `dist` spelled the standard normal."""
    if isinstance(law, BySampleSize):
        return replace(law, laws={size: _as_gaussian(each) for size, each in law.laws.items()})
    if isinstance(law, Gaussian):
        return law
    if isinstance(law, ChangedLaw) and law.change.dist == distribution("normal"):
        return Gaussian(law.change.shift, law.change.scale, law.change.n)
    raise ValueError(
        "the estimates' laws are known for normal data, with the mean 0 and the sigma 1 in "
        "control: for another dist, use simulate, with it as the process"
    )
