"""Whether volatility is rough or has several smooth factors: the fractional model is compared with such models."""
