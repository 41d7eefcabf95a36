"""The integral equation in two real states, by collocation on products of polynomials."""
