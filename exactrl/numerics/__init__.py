"""The three arithmetics, quadrature, root finding and linear solves. Knows no charts."""
