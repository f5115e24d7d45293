"""Compute realized variance from intraday trades, quotes or bars.

`grid_bars` reduces the rows to one bar for each interval of the sampling grid. `periods` groups those bars into days
or shorter periods, and applies one of the realized measures to each. `prices` gives the bars' prices themselves.
"""
