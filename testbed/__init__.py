"""Simulated markets, files and independent schemes with known answers, for the tests and the reports."""
