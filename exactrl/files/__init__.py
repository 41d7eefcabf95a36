"""Users' files and tables in, as arrays; files out, whole or not at all.

`_read` has the one path from a table to samples, and names the module of each step.
"""
