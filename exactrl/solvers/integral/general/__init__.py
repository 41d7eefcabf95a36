"""The integral equation of any update rule with one real state, solved by collocation."""
