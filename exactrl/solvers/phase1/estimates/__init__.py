"""A Phase I that estimates the mean and the standard deviation of normal data.

| file | job |
| --- | --- |
| `_axes` | the law of each estimate, on the scale on which it is integrated |
| `_given` | the run length given the estimates |
| `_finite_moments` | whether an averaged moment is finite |
| `_integrand` | the terms of an average, each to the digits that it needs |
| `_law` | the average itself, which is the unconditional run length |
| `_shares` | the distribution of the conditional ARL |
"""
