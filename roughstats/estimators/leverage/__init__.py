"""How returns move later volatility."""
