"""The readers of files.

`table` turns a file's bytes into a table, and `roles` decides what each column holds. `realized` then reads a series
of variance from it, and `options` reads option quotes.
"""
