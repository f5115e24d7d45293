"""The published regressions on moments of increments, one to a file."""
