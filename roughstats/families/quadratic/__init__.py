"""Quadratic rough Heston."""
