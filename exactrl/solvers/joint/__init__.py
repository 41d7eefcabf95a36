"""The run length of independent charts that run side by side."""
