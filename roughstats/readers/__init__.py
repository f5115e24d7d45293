"""Readers of files: bytes become a clean table in `table`, and its columns get their roles in `roles`."""
