"""The Heston family's pricer: Riccati solvers, transforms and their inversion."""
