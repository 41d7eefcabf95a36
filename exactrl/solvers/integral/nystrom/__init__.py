"""Nystrom's method for the run length of a recursion x' = carry(x) + increment.

The increments are independent, with the density f. The chart signals when x passes a limit. For an
EWMA carry(x) = (1 - lam) x; for a CUSUM carry(x) = x, with a reflecting barrier at 0; and for the
logarithm of the Shiryaev-Roberts statistic carry(x) = log(1 + exp x). The ARL from x satisfies

    ARL(x) = 1 + P(carry(x) + increment <= low) ARL(low)
               + integral from low to high of f(y - carry(x)) ARL(y) dy,

where the term in ARL(low) is there only if `low` is a barrier and not a limit (Page 1954; Crowder
1987). Nystrom (1930) replaces the integral by a quadrature rule, and requires the equation at the
rule's own nodes. That leaves a linear system for the ARLs from the nodes.

| file | job |
| --- | --- |
| `_recursion.py` | what a chart must say of its recursion |
| `_state_space.py`, `_increment.py` | where x may be, and the law of what is added to it |
| `_discretisation.py` | the nodes for each point of a run |
| `_gauss_mesh.py` | one Gauss-Legendre rule, for normal increments |
| `_panels.py`, `_panel_layout.py` | a rule on each of many panels, for any other law |
| `_singularities.py`, `_resolution.py` | where panels must end, and how long they may be |
| `_square_roots.py` | the variable that removes a branch point of half-integer order |
| `_transition.py` | the transition matrix, and its linear system |
| `_early_steps.py` | the run from its start, through the change, until that matrix repeats |
| `_extreme_paths.py` | whether the run ends, and how short or long it can be |
| `_law.py` | all of that as a `Law`, refined until it converges |
| `_rare_signals.py` | the logarithm of an ARL that is beyond the range of floats |
"""
