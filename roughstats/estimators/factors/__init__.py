"""Rough, or several smooth factors? The fractional model against its smooth rivals."""
