"""Update rules: each is written once in plain Python, and traced into branches."""
