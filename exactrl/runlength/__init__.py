"""The run-length distribution, and the chains and mixtures behind it."""
