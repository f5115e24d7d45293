"""Prices and Greeks by Fourier inversion, for any model that has a characteristic function."""
