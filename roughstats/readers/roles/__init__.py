"""Which column is what. Names propose, values decide, and the user overrules both."""
