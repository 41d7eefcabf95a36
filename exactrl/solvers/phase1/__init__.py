"""Run lengths averaged over Phase I, and the distribution of the conditional ARL.

| where | what Phase I gives |
| --- | --- |
| `estimates/` | the mean and the standard deviation of normal data |
| `order_statistics/` | the limits of a precedence chart |
| `_threshold.py` | the order statistic that exceedances are counted against |
| `_mean_count.py` | the mean of some counts |

`_averaged.py` has what they share, and `_conditional.py` the public `ConditionalARL`.
"""
