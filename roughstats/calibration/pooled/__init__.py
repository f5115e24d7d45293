"""One fit to the options of many dates, in which some parameters are the same on every date.

The *common* parameters are shared by all dates. Each date has its *own* parameters too: the others of the family, a
forward variance curve, and any clock. The fit is by weighted least squares. Each date's mean squared error is divided
by its *noise*, which is the error that it would have even if it were fitted alone. So a turbulent date, or one with bad
quotes, does not outweigh the calm ones. The *cost* is half of the mean of those ratios over the dates.

- `one_date` fits one date with the common parameters held, and differentiates its error in them.
- `all_dates` does that for every date, in parallel and with a checkpoint. One such round is a *pass*.
- `newton` moves the common parameters between passes.
- `std_errors` and `constancy` measure how well they are known, and whether the other parameters are constant too.
- `with_history` weighs them against a history of realized variance.
- `calibrate` is the entry point, `result` holds what it returns, and `out_of_sample` runs the backtest.
"""
