"""The checks of input data, which the functions that take a series, or returns beside it, have in common."""
