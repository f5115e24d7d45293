"""A Kalman filter on a lift: a sum of exponentials that stands for a fractional process."""
