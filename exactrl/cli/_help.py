"""The help of the options that many charts share. A chart's own docstrings override it."""

SHARED = {
    "shift": "Added to every Phase II observation; in standard deviations if dist is a name.",
    "scale": "Multiplies the spread of Phase II observations about their mean.",
    "dist": (
        "normal, t(df), gamma(shape), lognormal(sigma), weibull(shape), "
        "exponential, laplace, logistic or uniform, standardised to "
        "mean 0 and variance 1; in Python also a SciPy distribution, used as it is."
    ),
    "after": (
        "Another law, which takes the place of dist or process at the change. Any shift and scale "
        "then act on it."
    ),
    "digits": "Compute to this many significant digits.",
    "start": "zero, or the conditional or cyclical steady state of the in-control chart.",
    "arl0": "The in-control ARL; 370 if no target is given.",
    "median": "The in-control median run length.",
    "quantile": "q,k: a false alarm is to come within k points with probability q.",
    "states": (
        "Use the Brook-Evans chain of so many cells instead: an approximation, for teaching."
    ),
    "n": "Size of each sample.",
    "sided": "two, upper or lower.",
    "center": "The in-control mean; if left out, that of the reference data, or else 0.",
    "sigma": (
        "The in-control standard deviation of one observation; if left out, estimated from the "
        "reference data, or else 1."
    ),
    "missing": "What to do with a sample that lacks a value: error or skip.",
}
