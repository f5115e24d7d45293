"""Simulate histories of daily realized variance from a model, and fit a model to an observed history."""
