"""The market data that the rest of the package works on: option surfaces, put-call parity and trading calendars."""
