"""Models of the data that a chart sees."""
