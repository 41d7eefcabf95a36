"""Tuned special cases, each tested against the general route."""
