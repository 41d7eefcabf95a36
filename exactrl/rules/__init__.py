"""Runs rules and patterns, their spelling and their automata."""
