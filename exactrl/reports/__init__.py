"""Design tables and their output formats."""
