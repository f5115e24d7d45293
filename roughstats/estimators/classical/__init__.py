"""The published estimators of the Hurst exponent H that use sample moments, one to a file."""
