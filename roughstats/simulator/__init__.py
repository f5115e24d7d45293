"""Schemes, fractional Gaussian noise, paths and Monte Carlo."""
