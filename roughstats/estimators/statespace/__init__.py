"""Kalman filtering of a fractional process, through its "lift": a sum of exponentially decaying factors."""
