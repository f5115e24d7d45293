"""Forecasts of realized variance, and their scores."""
