"""Futures and options on VIX, the square root of the mean forward variance over a window."""
