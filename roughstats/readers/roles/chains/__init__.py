"""Decide which column of an option table is what.

`plan` is the entry point. It asks `by_name` what the headers say. If they leave a needed role open, `by_value`
searches a `sample` of the rows for an assignment under which the values behave like an option chain. It takes its
candidates from `maturity_columns`, `strike_columns` and `quote_columns`, and its tests from `shapes` and
`at_the_money`.
"""
