"""The checks of input data. Every function that takes a series, or returns beside it, applies these same checks."""
