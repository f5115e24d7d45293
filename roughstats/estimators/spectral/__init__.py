"""Whittle's estimator: the spectrum of noisy, averaged volatility, fitted to the periodogram."""
