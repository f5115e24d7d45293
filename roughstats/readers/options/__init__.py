"""Read option chains: a table becomes one quote a row, then gets forwards, and then implied volatilities.

`files` and `surfaces` hold the public functions. `source` opens a file and, through `rows` or `grids`, yields its
quotes as a DataFrame with a column for each role. `assembly` turns one day's rows into an `OptionSurface`, using the
rest.
"""
