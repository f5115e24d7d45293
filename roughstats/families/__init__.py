"""The families of models, a folder each. The registry imports the `models` module of every folder here."""
