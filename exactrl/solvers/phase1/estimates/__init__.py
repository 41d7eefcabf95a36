"""A Phase I that estimates the mean and the standard deviation of normal data."""
