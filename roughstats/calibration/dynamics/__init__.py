"""Measure how each maturity's volatility responds to a return, and the H that this implies, without a model.

`measure.py` is the entry point, which reduces each surface to a volatility by maturity. `responses.py` regresses their
changes on the returns. `forms.py` fits a power law and its rivals to the responses, `checks.py` tests whether H may be
quoted, and `result.py` describes it all.
"""
