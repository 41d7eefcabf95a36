"""A Phase I whose order statistics are the control limits, as in a precedence chart.

Begin with `_model.py`, which gives the run length for known limits, and `_average.py`, which
averages it over them and says which quadrature serves which case. `_outer.py` averages over
outer limits too.
"""
