"""Charts whose state is a linear function of normal data, in up to three real variables.

    v' = A v + b a + c,   for a standard normal a, with a signal when v[0] leaves (low, high).

The state joins the chart's statistic, v[0], to whatever the data and the chart remember. There are
two ways in, and each gives a `RunLength` in floats:

- `linear_run_length(system)` takes any such chart, written as a `LinearSystem`;
- `ewma_on(points, lam, low, high, start_value)` writes the system for an EWMA of ARMA data. With
  lam = 1 that is a Shewhart chart.

`rough_arl(system)` gives only the ARL, quickly and to about three digits.

| file | job |
| --- | --- |
| `_system` | the system, and its reduction to the fewest states |
| `_hermite` | Hermite polynomials in several variables, and changes of those variables |
| `_transition` | the method: one step of the density of the runs that have not signalled |
| `_survivors` | step after step, before the change and after it |
| `_last_two_values` | a cheaper method for a smooth statistic that is itself AR(2) |
| `_law` | error control |
| `_ewma` | the systems of EWMAs |
"""

from exactrl.solvers.linear_gaussian._ewma import ewma_on
from exactrl.solvers.linear_gaussian._law import linear_run_length, rough_arl
from exactrl.solvers.linear_gaussian._system import LinearStep, LinearSystem, NormalState

__all__ = ["LinearStep", "LinearSystem", "NormalState", "ewma_on", "linear_run_length", "rough_arl"]
