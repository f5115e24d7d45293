"""From intraday prices to the realized variance of periods from minutes to months, and to an estimate of H.

`clock` finds the trading day. `returns` samples the prices within it, and `periods` sums those returns to a variance
for each period. `estimate` tries several periods, and chooses the one to quote.
"""
