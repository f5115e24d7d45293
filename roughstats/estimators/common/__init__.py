"""A panel's volatility, split into what its series share and what is each one's own."""
