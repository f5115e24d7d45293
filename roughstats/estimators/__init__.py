"""Estimators of the Hurst exponent H of a volatility, with checks of their inputs and tables of their results."""
