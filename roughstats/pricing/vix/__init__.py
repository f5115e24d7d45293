"""Futures and options on VIX, the root of the mean forward variance over a window."""
