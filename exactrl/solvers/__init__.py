"""From the law of a plotted point to a run length. Knows no chart class."""
