"""Daily measures, bars and closes, and intraday prices, as a variance for each period."""
