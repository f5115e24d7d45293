"""Prices and Greeks by conditional Monte Carlo, for models that have no characteristic function."""
