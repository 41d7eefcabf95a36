"""What is plotted, its law, and how Phase I estimates its parameters."""
