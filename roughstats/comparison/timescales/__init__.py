"""H by timescale, for data and for models that are measured in the same way.

`design` reads from the data how long a history is and how it is measured, and `measures` applies that to a simulated
path. `readings` estimates H from either. `histories` simulates a model, and `compare` puts it all together.
"""
