"""Integral equations, for charts whose state has a real part.

If a chart in the state x moves to y without a signal with the density k(x, y), its ARL satisfies

    ARL(x) = 1 + integral of k(x, y) ARL(y) dy                                      (Page 1954).

Every solver here replaces the integral by a weighted sum over nodes. That gives the equations of a
Markov chain on the nodes, except that some weights may be negative. The files of this folder solve
such a chain and refine it, and each subfolder is one way to make it:

| folder | charts |
| --- | --- |
| `nystrom` | recursions x' = carry(x) + increment: the EWMA, CUSUM and Shiryaev-Roberts charts |
| `radial` | multivariate EWMAs, through the length of their vector |
| `general` | any update rule with one real state |
"""
