"""Figures drawn from arrays and frames. matplotlib is imported only when one is asked for."""
