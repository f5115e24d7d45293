"""Decide what each column of a table holds: its role, such as "date", "close" or "strike".

A column's header proposes roles, checks on its values accept or reject them, and the user's `columns=` overrules both.
`catalogue` lists the roles, and `assignment` records the decisions for one table. `series` and `companions` find the
columns of a time series, and `chains` those of an option table.
"""
