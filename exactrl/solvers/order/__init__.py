"""Run lengths under rules that compare each point with the one before it.

Trends, alternations and moving ranges depend on the value of the last point, so the chart is not a
finite chain. `_last_point` states the equation and controls the error. `_graph` lists the discrete
part of the state. The last point's density is held in one of two ways: as a Legendre series
(`_legendre_step`, `_legendre_law`) or at Gauss nodes on panels (the three `_panel` modules).
"""
