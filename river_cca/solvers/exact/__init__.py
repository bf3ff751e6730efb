"""The exact solution, from running moments."""
