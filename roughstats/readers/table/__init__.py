"""Turn any file of rows and columns into a `Table`, without regard to what the columns mean.

`source` opens and unpacks the file. A grid for its format (`text_grid`, `json_grid`, `arrow_grid`) gives its raw
rows. `header` finds the row of names, and `table` puts these together. `numbers` and `dates` parse the cells.
"""
