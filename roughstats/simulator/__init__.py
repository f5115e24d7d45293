"""Simulation of paths, Monte Carlo means of payoffs, and fractional Gaussian noise."""
