"""Run lengths under rules that compare each point with the one before it."""
