"""The EWMA of whole numbers, whose ARL is enclosed by Odoni's (1969) bounds.

This average takes infinitely many values, so it is no finite chain. Nor does quadrature serve: its
ARL is a step function of the start, with steps everywhere. The files, in reading order:

    _ewma.py            the chart, in the units of the plotted values
    _exact_points.py    the values from which the average can land exactly on a limit
    _cells.py           one point's step on a grid of cells: bounds backward, an estimate forward
    _bounds.py          sure bounds on the ARL
    _estimate.py        the whole distribution, to about four digits and without a guarantee
    _law.py             both of these as a `RunLength`
"""
