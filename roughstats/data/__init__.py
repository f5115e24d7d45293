"""Readers: bytes become a clean table in `table`, and its columns get roles from `names`."""
