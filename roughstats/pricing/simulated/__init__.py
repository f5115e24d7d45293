"""The pricer of the families with no transform: conditional Monte Carlo."""
