"""Option chains: a table becomes one quote a row, then forwards, then volatilities."""
