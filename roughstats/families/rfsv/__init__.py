"""The rough fractional stochastic volatility model."""
