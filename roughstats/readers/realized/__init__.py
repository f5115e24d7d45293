"""Read daily realized measures, daily bars and closes, or intraday prices, as a variance for each period."""
