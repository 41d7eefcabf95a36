"""Recursions such as the EWMA and the CUSUM."""
