"""Estimators of the Hurst exponent, one a file."""
