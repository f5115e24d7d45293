"""A model seen as a history: its historical parameters, and the simulated measure."""
