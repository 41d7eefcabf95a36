"""The descriptions of arguments that many calls share, and how they get into docstrings."""
