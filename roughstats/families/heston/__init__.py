"""Heston's model, and its lifted and rough forms."""
