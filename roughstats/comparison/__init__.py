"""Tests of whether a model's simulated paths look like an observed history of daily realized variance."""
