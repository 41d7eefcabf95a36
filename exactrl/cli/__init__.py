"""The `exactrl` command: parse, call, print."""
