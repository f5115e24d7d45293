"""Riccati solvers, transforms, Fourier inversion, and Black volatilities."""
