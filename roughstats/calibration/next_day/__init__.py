"""Score a model on the next day's options, against the rules of thumb sticky strike and sticky moneyness.

`predictions.py` gives each method's volatilities and deltas for one pair of days. `scores.py` reduces those to a few
sums, with `score_move`. `table.py` turns the sums of many pairs into a result, with `backtest_table`.
"""

from roughstats.calibration.next_day.scores import MoveScores, score_move
from roughstats.calibration.next_day.table import BacktestTable, backtest_table

__all__ = ["BacktestTable", "MoveScores", "backtest_table", "score_move"]
