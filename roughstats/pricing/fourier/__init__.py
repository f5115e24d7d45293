"""The pricer of affine models: Riccati solvers, transforms and their inversion."""
