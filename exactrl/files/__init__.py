"""Users' files in, as arrays; files out, whole or not at all."""
