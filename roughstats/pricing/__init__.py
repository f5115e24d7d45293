"""Prices, implied volatilities and Greeks of options on the spot and on VIX."""
