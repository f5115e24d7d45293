"""Calibrate models to options, alone or jointly with VIX options or a history of realized variance.

`calibrate.py` is the entry point. `problem.py` turns its arguments into an objective (`objectives.py`, `simulated.py`,
`vix.py`) and a search space (`parameters.py`). `search.py` and `best_fit.py` minimise the objective, and
`uncertainty.py` gives the standard errors. `history_source.py`, `evidence.py` and `frontier.py` add the history.
`skew.py` and `stickiness.py` measure the market's skew without a model. `dynamics/` measures how surfaces move,
and `next_day/` scores a model on that. `day_pairs.py` has what those share.
"""
